// An OPC UA server built on node-opcua, for tests and benchmarks. It listens on loopback only.
// Its one argument is JSON options. Each line on standard input is a JSON command, answered by one line.
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const options = JSON.parse(process.argv[2]);
const say = (answer) => process.stdout.write(`@${JSON.stringify(answer ?? null)}\n`);

async function manager(name, acceptAll) {
  const made = new ua.OPCUACertificateManager({
    rootFolder: path.join(options.pki, name),
    automaticallyAcceptUnknownCertificate: acceptAll,
  });
  await made.initialize();
  return made;
}

// What makes this a small or odd server. The command `quirks` replaces them all.
let quirks = {};

function transportLimits() {
  const { buffer = 65535, maxMessageSize = 2 ** 24, maxChunkCount = 1000 } = quirks;
  return { receiveBufferSize: buffer, sendBufferSize: quirks.sendBuffer ?? buffer, maxMessageSize, maxChunkCount };
}

function limitOperations(server) {
  const answer = server.on_request.bind(server);
  server.on_request = (message, channel) => {
    const { request } = message;
    const operations = request.nodesToRead ?? request.itemsToCreate ?? request.nodesToBrowse ?? [];
    const refuse = (name) => {
      const fault = new ua.ServiceFault({ responseHeader: { serviceResult: ua.StatusCodes[name] } });
      channel.send_response("MSG", fault, message);
    };
    if (quirks.ignoresRanges) {
      for (const each of operations) (each.itemToMonitor ?? each).indexRange = new ua.NumericRange();
    }
    if (request.requestedPublishingInterval) {
      if (quirks.noSubscriptions) return refuse("BadTooManySubscriptions");
      request.requestedPublishingInterval = Math.max(request.requestedPublishingInterval, quirks.publishing ?? 0);
    }
    if (!(operations.length > quirks.operations)) return answer(message, channel);
    if (quirks.hangsUp) channel.abruptlyInterrupt();
    else refuse("BadTooManyOperations");
  };
}

async function main() {
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: options.port,
    serverCertificateManager: await manager("server", true),
    userCertificateManager: await manager("users", true),
    securityModes: options.modes.map((name) => ua.MessageSecurityMode[name]),
    securityPolicies: options.policies.map((name) => ua.SecurityPolicy[name]),
    userManager: { isValidUser: (name, password) => name === "ana" && password === "pärola" },
    serverCapabilities: {
      maxSessions: 200,
      minSupportedSampleRate: 10,
      operationLimits: { maxNodesPerRead: options.maxNodesPerRead, maxMonitoredItemsPerCall: 80 },
    },
    maxConnectionsPerEndpoint: 200,
    transportSettings: { adjustTransportLimits: transportLimits },
    ...options.identity,
  });
  limitOperations(server);
  await server.initialize();
  const space = server.engine.addressSpace;
  for (let extra = 0; extra < options.shift; extra++) {
    // The same names in the namespace that takes the old index, so that a stale index reads wrong values.
    const decoys = space.registerNamespace(`urn:decoy:${extra}`);
    for (const name of Object.keys(options.values)) {
      const value = { dataType: "Double", value: -777 };
      decoys.addVariable({ nodeId: `s=${name}`, browseName: name, dataType: "Double", value });
    }
  }
  const namespace = space.registerNamespace("urn:peer");
  const plant = namespace.addFolder(space.rootFolder.objects, { browseName: "Plant" });
  const bulk = namespace.addFolder(space.rootFolder.objects, { browseName: "Bulk", nodeId: "s=Bulk" });
  const nodes = {};

  function set({ name, value, type, status = "Good", time, folder = plant, unit, readOnly, description, ...more }) {
    if (!nodes[name]) {
      const access = readOnly ? "CurrentRead" : "CurrentRead | CurrentWrite";
      const common = { nodeId: `s=${name}`, browseName: name, organizedBy: folder, description };
      const rest = { minimumSamplingInterval: more.sampling, dataType: type, accessLevel: access, userAccessLevel: access };
      nodes[name] = unit
        ? namespace.addAnalogDataItem({ ...common, ...rest, engineeringUnits: ua.standardUnits[unit],
            engineeringUnitsRange: { low: 0, high: 100 } })
        : namespace.addVariable({ ...common, ...rest, valueRank: more.dimensions?.length ?? (Array.isArray(value) ? 1 : -1) });
      nodes[name].kind = type;
    }
    const dataType = nodes[name].kind;
    const arrayType = Array.isArray(value) ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar;
    const variant = { dataType, arrayType, value: value === "NaN" && dataType !== "String" ? NaN : value };
    if (more.dimensions) Object.assign(variant, { arrayType: ua.VariantArrayType.Matrix, dimensions: more.dimensions });
    const code = more.bits ? ua.StatusCode.makeStatusCode(ua.StatusCodes[status], more.bits) : ua.StatusCodes[status];
    nodes[name].setValueFromSource(variant, code, time ? new Date(time) : new Date());
  }

  for (const [name, [type, value]] of Object.entries(options.values)) set({ name, type, value });
  for (let at = 0; at < options.bulk; at++) set({ name: `n${at}`, type: "Float", value: at, folder: bulk });
  await server.start();

  const commands = {
    set,
    get: ({ name }) => {
      const { value } = nodes[name].readValue().value;
      return ArrayBuffer.isView(value) ? [...value] : value;
    },
    quirks: (given) => {
      quirks = given;
      const { sessions = 200, items = 1e6 } = quirks;
      Object.assign(server.engine.serverCapabilities, { maxSessions: sessions, maxMonitoredItemsPerSubscription: items });
    },
    sessionCount: () => server.currentSessionCount,
    certificate: () => server.getCertificate().toString("base64"),
    state: ({ name }) => void server.engine.setServerState(ua.ServerState[name]),
    acceptClients: ({ on }) => void (server.serverCertificateManager.automaticallyAcceptUnknownCertificate = on),
    trust: ({ der }) => server.serverCertificateManager.trustCertificate(Buffer.from(der, "base64")),
    sessions: () =>
      Object.values(server.engine._sessions).filter((each) => each.channel && each.userIdentityToken).map((each) => ({
        mode: ua.MessageSecurityMode[each.channel.securityMode],
        policy: each.channel.securityPolicy.split("#")[1],
        user: each.userIdentityToken.constructor.name,
      })),
  };
  say("ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { command, ...given } = JSON.parse(line);
    say(await commands[command](given));
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
