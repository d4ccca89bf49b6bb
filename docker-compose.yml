# The first start is described in docs/install.md.
services:
  plcdiag:
    build: .
    # A node's right to write to the PLCs is tied to its host name.
    hostname: plcdiag
    command: ["run", "/plant", "--host", "0.0.0.0", "--port", "8000"]
    # Passwords of devices and notification targets. The default file says how to give them.
    env_file: ${PLCDIAG_SECRETS:-deploy/secrets.example.env}
    environment:
      PLCDIAG_DATABASE_URL: postgresql://plcdiag@database:5432/plcdiag
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD, for example in a file named .env}
    ports:
      # Loopback alone, until TLS is set up.
      - "127.0.0.1:8000:8000"
    volumes:
      - plant:/plant
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      # With TLS a finished handshake must do, since the service may ask for a client's certificate.
      test:
        - CMD
        - python
        - -c
        - |
          import http.client, socket, ssl, sys
          try:
              plain = http.client.HTTPConnection("127.0.0.1", 8000, timeout=2)
              plain.request("GET", "/healthz")
              sys.exit(plain.getresponse().status != 200)
          except (ConnectionError, http.client.HTTPException):
              tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
              tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
              tls.wrap_socket(socket.create_connection(("127.0.0.1", 8000), 2)).close()
      interval: 10s
      timeout: 5s
      start_period: 30s
    init: true
    cap_drop: [ALL]
    stop_grace_period: 30s
    restart: unless-stopped

  database:
    image: postgres:15
    environment:
      POSTGRES_USER: plcdiag
      POSTGRES_DB: plcdiag
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD, for example in a file named .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-p", "5432", "-U", "plcdiag"]
      interval: 5s
      timeout: 5s
      retries: 12
    restart: unless-stopped

  simulator:
    build: .
    profiles: ["simulator"]
    command: ["simulate", "--host", "0.0.0.0", "--modbus-port", "5020", "--opcua-port", "4840"]
    healthcheck:
      test: ["CMD", "python", "-c", "import socket; socket.create_connection(('127.0.0.1', 5020), 4).close()"]
      interval: 10s
      timeout: 5s
      start_period: 20s
    init: true
    cap_drop: [ALL]
    restart: unless-stopped

volumes:
  plant:
  database:
