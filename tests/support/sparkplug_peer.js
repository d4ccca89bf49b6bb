// Eclipse Tahu's Sparkplug B codec. Each line of input is {"encode": payload} or {"decode": base64}.
const readline = require("readline");
const codec = require("sparkplug-payload").get("spBv1.0");

// Tahu's encoder knows no arrays, so they are given to it as bytes and retyped in its protobuf classes.
const Payload = require("sparkplug-payload/lib/sparkplugPayloadProto").org.eclipse.tahu.protobuf.Payload;

function encode(payload) {
  const message = Payload.decode(codec.encodePayload(payload));
  (payload.metrics ?? []).forEach(({ datatype }, at) => {
    if (datatype === null) delete message.metrics[at].datatype;
    else if (datatype) message.metrics[at].datatype = datatype;
  });
  return Buffer.from(Payload.encode(message).finish()).toString("base64");
}

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const asked = JSON.parse(line);
  console.log(JSON.stringify(asked.encode ? encode(asked.encode) : codec.decodePayload(Buffer.from(asked.decode, "base64"))));
});
