// Watched sensors and the redundant measurements that they feed.

import { may, path, send } from "../lib/api.js";
import { ask, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { capital, duration, when, words } from "../lib/format.js";
import { live, now, standingAlarm } from "../lib/live.js";
import { status } from "../lib/marks.js";
import { button, table, twoLines } from "../lib/widgets.js";
import { tagValue } from "./tags.js";

const SCHEME_TONES = { failed: "high", no_data: "lost", degraded: "medium" };

export function tagsInUse({ schemes }) {
  return new Set(schemes.flatMap((scheme) => scheme.in_use));
}

export function sensorName(tag) {
  return live.snapshot.sensors.find((sensor) => sensor.tag === tag)?.component || tag;
}

export function sensorTone({ tag, state }) {
  if (state === "failed") return standingAlarm("sensor", tag, "failed")?.priority ?? "high";
  return state === "no_data" ? "lost" : "normal";
}

export function restoreButton(sensor) {
  if (sensor?.state !== "failed" || !may("operator")) return null;
  const name = sensorName(sensor.tag);
  const question = {
    title: `Restore ${name}?`,
    body: h(
      "p",
      `Do this only after ${name} has been repaired or replaced. Diagnosis and control will trust it again.`,
    ),
    confirm: "Restore sensor",
    action: () => send("POST", path`sensors/${sensor.tag}/restore`),
  };
  return button("Restore…", async () => (await ask(question)) && toast(`${name} is restored.`), {
    "aria-label": `Restore ${name}`,
  });
}

function liveValue(tag) {
  return live.tags.has(tag) && tagValue(live.tags.get(tag));
}

function sensorState(sensor) {
  const state = status(sensorTone(sensor), words(sensor.state));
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
    ["Actions", restoreButton, "actions"],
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
    ["Value", (scheme) => liveValue(scheme.output), "number"],
    ["State", (scheme) => status(SCHEME_TONES[scheme.health] ?? "normal", words(scheme.health))],
    [
      "In use",
      (scheme) =>
        twoLines(
          scheme.in_use.map(sensorName).join(", ") || "None",
          `of ${scheme.sensors.map(sensorName).join(", ")}`,
        ),
    ],
  ];
  return table("Redundant measurements", columns, schemes, { key: (scheme) => scheme.output });
}
