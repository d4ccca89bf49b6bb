// Watched sensors and the redundant measurements that they feed.

import { may, path, send } from "../lib/api.js";
import { ask, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { capital, duration, when, words } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { status } from "../lib/marks.js";
import { button, table, twoLines } from "../lib/widgets.js";
import { tagValue } from "./tags.js";

const SCHEME_TONES = { failed: "high", no_data: "lost", degraded: "medium" };

/** The sensors that are being controlled on. Where the PLC has a loop and does not say which, none is. */
export function tagsInUse({ schemes, loops }) {
  const used = ({ output, in_use }) => {
    const own = loops.filter((loop) => loop.input === output);
    return own.length ? own.flatMap((loop) => loop.sensors ?? []) : in_use;
  };
  return new Set(schemes.flatMap(used));
}

export function sensorName(tag) {
  return live.snapshot.sensors.find((sensor) => sensor.tag === tag)?.component || tag;
}

export function sensorTone({ tag, state }) {
  const concern = live.snapshot.concerns.items.find(({ failed_sensors }) => failed_sensors.includes(tag));
  if (state === "failed") return concern?.tone ?? "high";
  return state === "no_data" ? "lost" : "normal";
}

export function restoreButton(tag) {
  if (!may("operator")) return null;
  const name = sensorName(tag);
  const question = {
    title: `Restore ${name}?`,
    body: h(
      "p",
      `Do this only after ${name} has been repaired or replaced. Diagnosis and control will trust it again.`,
    ),
    confirm: "Restore sensor",
    action: () => send("POST", path`sensors/${tag}/restore`),
  };
  return button("Restore…", async () => (await ask(question)) && toast(`${name} is restored.`), {
    "aria-label": `Restore ${name}`,
  });
}

function liveValue(tag) {
  return live.tags.has(tag) && tagValue(live.tags.get(tag));
}

function sensorState(sensor) {
  const state = status(
    sensorTone(sensor),
    sensor.state === "in_use" ? "plcdiag uses it" : words(sensor.state),
  );
  const left = sensor.time_left_s != null && `: at its limit in ${duration(sensor.time_left_s)}`;
  return [h("div", state), sensor.warning && h("div", status("low", ["Warning", left]))];
}

export function sensorTable(sensors) {
  const columns = [
    [
      "Sensor",
      (sensor) => twoLines(h("strong", sensor.component || sensor.tag), sensor.component && sensor.tag),
    ],
    ["Value", (sensor) => liveValue(sensor.tag), "number"],
    ["State", sensorState],
    sensors.some((sensor) => sensor.reason) && [
      "Why",
      (sensor) => sensor.reason && twoLines(capital(sensor.reason), `since ${when(sensor.since, now())}`),
    ],
    ["Actions", (sensor) => sensor.state === "failed" && restoreButton(sensor.tag), "actions"],
  ];
  const rowClass = (sensor) => sensorTone(sensor) !== "normal" && `lit tone-${sensorTone(sensor)}`;
  return table("Sensors", columns, sensors, {
    key: (sensor) => sensor.tag,
    rowClass,
    none: "No sensor has failed, and none is redundant or watched for drift.",
  });
}

export function schemeTable(schemes) {
  const columns = [
    [
      "Measurement",
      (scheme) =>
        twoLines(h("strong", scheme.output), `${words(scheme.kind)}${scheme.enabled ? "" : ", turned off"}`),
    ],
    schemes.some(({ output }) => live.tags.has(output)) && [
      "Value",
      (scheme) => liveValue(scheme.output),
      "number",
    ],
    ["State", (scheme) => status(SCHEME_TONES[scheme.health] ?? "normal", words(scheme.health))],
    [
      "plcdiag uses",
      (scheme) =>
        twoLines(
          scheme.in_use.map(sensorName).join(", ") || "None",
          `of ${scheme.sensors.map(sensorName).join(", ")}`,
        ),
    ],
    ["The PLC uses", plcSensor],
  ];
  return table("Redundant measurements", columns, schemes, { key: (scheme) => scheme.output });
}

function plcSensor({ plc }) {
  if (!plc) return twoLines("Not known", "plcdiag does not switch it");
  const sensor = live.snapshot.sensors.find(({ tag }) => tag === plc.in_use);
  return twoLines(
    plc.in_use
      ? status(sensor ? sensorTone(sensor) : "normal", sensorName(plc.in_use))
      : status("lost", "Not known"),
    plc.fault
      ? `It has not switched: ${plc.fault}`
      : `plcdiag ${plc.enabled ? "switches" : "does not switch"} it`,
  );
}
