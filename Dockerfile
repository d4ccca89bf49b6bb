FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/plcdiag \
    && /opt/plcdiag/bin/pip install --no-cache-dir -c constraints.txt ".[all]"

FROM python:3.11-slim
COPY --from=build /opt/plcdiag /opt/plcdiag
RUN useradd --system --uid 10001 --create-home plcdiag \
    && install -d -o plcdiag -g plcdiag /plant
ENV PATH=/opt/plcdiag/bin:$PATH
USER plcdiag
VOLUME /plant
EXPOSE 8000
ENTRYPOINT ["plcdiag"]
CMD ["run", "/plant", "--host", "0.0.0.0", "--port", "8000"]
