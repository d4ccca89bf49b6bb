// A faceplate for each loop. Every change is confirmed first, except stopping a valve.

import { may, path, send } from "../lib/api.js";
import { ask, attempt, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { duration, iso, number, sentence, short, withUnit, words } from "../lib/format.js";
import { live, now, pulsed } from "../lib/live.js";
import { status } from "../lib/marks.js";
import { button, empty, facts, field, figures, pageHead } from "../lib/widgets.js";
import { Chart } from "../parts/chart.js";
import { fillCharts } from "../parts/trend-data.js";
import { loopCharts, trendsLink } from "../parts/trend-sets.js";

const MODES = {
  off: "plcdiag neither computes nor writes. The PLC has the loop.",
  shadow: "plcdiag computes and records its output, but writes nothing. The PLC has the loop.",
  manual: "plcdiag holds the valve still, and moves it only when you ask.",
  auto: "plcdiag moves the valve to hold the set point.",
};
const MOST_CHARTS = 6;
const TREND_S = 900;
const WRITING = ["manual", "auto"];
const FAULTS = {
  input: "Its input has no good value",
  write: "Writes to the PLC fail",
  overrun: "A scan came too late",
  remote: "The PLC has not handed the loop over",
};

export function open(page) {
  const plates = h("div.faceplates.live");
  const shown = new Set();
  const none = ({ loops, health }) => {
    const text = health.scanning
      ? "This plant has no loops: plcdiag only watches it, and writes nothing to a PLC."
      : "The loops are not known while the plant is not being scanned.";
    return !loops.length && h("section.card", empty(text));
  };
  page.show(pageHead("Loops"), page.live(none, "div"), plates);
  // The stream lists troubled loops first. Here each keeps its place, so no button moves under a finger.
  const { setup } = live.snapshot;
  page.onLive(({ loops, setup: present }) => {
    if (present !== setup) return page.reopen();
    for (const loop of loops.filter((other) => !shown.has(other.loop))) {
      shown.add(loop.loop);
      plates.append(loopCard(page, loop, shown.size <= MOST_CHARTS));
    }
  });
}

function loopCard(page, first, withChart) {
  let loop = first;
  const plate = page.live(({ loops }) => {
    loop = loops.find((other) => other.loop === first.loop) ?? {
      ...loop,
      value: null,
      output: null,
      plc_output: null,
      position: null,
    };
    return faceplate(loop);
  }, "div.stack");
  return h("section.card", plate, withChart && recentTrend(page, () => loop));
}

function recentTrend(page, loopNow) {
  const { input: tag, unit, tags } = loopNow();
  const onZoom = (start, end) =>
    location.assign(trendsLink(loopCharts(loopNow()), { span: Math.ceil(end - start), end: iso(end) }));
  const overlays = [
    tags.setpoint && { tag: tags.setpoint, unit, description: "set point" },
    tags.position && { tag: tags.position, scale: "position", description: "valve position" },
  ];
  const chart = new Chart(
    { tag, unit, description: `the last ${duration(TREND_S)}` },
    { heightRem: 10, signal: page.signal, onZoom, overlays: overlays.filter(Boolean) },
  );
  const fill = (stillWanted) => {
    const target = tags.setpoint ? null : loopNow().setpoint;
    const bands = new Map(target == null ? [] : [[tag, { low: target, high: target, target }]]);
    return fillCharts([chart], { start: now() - TREND_S, end: now(), bands }, stillWanted);
  };
  return [page.loaded(fill, { changes: (snapshot) => snapshot.time, everyMs: 3000 }), chart.element];
}

function command(loop, body) {
  return send("POST", path`loops/${loop.loop}`, body);
}

async function propose(loop, { title, body, confirm: text, change }) {
  if (await ask({ title, body, confirm: text, action: (values) => command(loop, change(values)) }))
    toast(`${loop.loop} has taken the change.`);
}

function startsWriting(loop, mode) {
  return WRITING.includes(mode) && !WRITING.includes(loop.mode);
}

function changeMode(loop, mode) {
  const warning =
    startsWriting(loop, mode) &&
    h("p.notice.tone-medium", status("medium", "plcdiag will start writing to the PLC."));
  return propose(loop, {
    title: `Put ${loop.loop} from ${loop.mode} to ${mode}?`,
    body: [h("p", MODES[mode]), warning],
    confirm: `Put to ${mode}`,
    change: () => ({ mode }),
  });
}

function changeSetpoint(loop) {
  const [min, max] = [loop.setpoint_min, loop.setpoint_max];
  const hint = `It is now ${withUnit(short(loop.setpoint), loop.unit)}. ${limitsText(loop)}`;
  return propose(loop, {
    title: `Change the set point of ${loop.loop}`,
    body: field("New set point", "setpoint", { type: "number", step: "any", required: true, min, max, hint }),
    confirm: "Change set point",
    change: ({ setpoint }) => ({ setpoint: Number(setpoint) }),
  });
}

function limitsText({ setpoint_min: min, setpoint_max: max, unit }) {
  return min == null || max == null ? "" : `It may be from ${short(min)} to ${withUnit(short(max), unit)}.`;
}

function jog(loop, verb, output) {
  return propose(loop, {
    title: `${verb} the valve of ${loop.loop}?`,
    body: h("p", "The valve moves one step, and then stops by itself."),
    confirm: `${verb} one step`,
    change: () => ({ output }),
  });
}

function motion(output) {
  return output == null ? "?" : output > 0 ? "▲ Opening" : output < 0 ? "▼ Closing" : "At rest";
}

function modeButtons(loop, usable) {
  const barred = (mode) =>
    (WRITING.includes(mode) && Boolean(loop.cannot_write)) || (startsWriting(loop, mode) && !may("engineer"));
  const option = (mode) => {
    const present = mode === loop.mode;
    return button(words(mode), () => present || changeMode(loop, mode), {
      "aria-pressed": present,
      disabled: !present && (!usable || barred(mode)),
    });
  };
  return h(
    "div.choices",
    { role: "group", "aria-label": `Mode of ${loop.loop}` },
    Object.keys(MODES).map(option),
  );
}

function whyBarred(loop) {
  if (loop.cannot_write) return `Manual and auto are not possible, because ${loop.cannot_write}.`;
  return (
    may("operator") &&
    !may("engineer") &&
    !WRITING.includes(loop.mode) &&
    "Only an engineer can start manual or auto."
  );
}

function controller({ writing, sensors, sensor_parts: parts }) {
  const on = sensors ? `on ${parts.join(", ") || "no good sensor"}` : "on a sensor that it does not report";
  return `${writing ? "plcdiag" : "The PLC"}, ${on}`;
}

function position(loop) {
  if (loop.position == null) return status("lost", "No data");
  const share = Math.min(1, Math.max(0, loop.position));
  return [
    h("span.value", withUnit(number(100 * loop.position, 0), "%")),
    h("div.level", { "aria-hidden": true, vars: { to: share.toFixed(3) } }),
  ];
}

/** What the service states about this loop's valve and sensors. */
function partNotices({ loop }) {
  const { items, troubles } = live.snapshot.concerns;
  const notice = ({ key, tone, title, control, action }) =>
    h("div.notice", { key, class: `tone-${tone}` }, status(tone, title), h("p", control, " ", action));
  return items
    .slice(0, troubles)
    .filter(({ loops }) => loops.includes(loop))
    .map(notice);
}

function faceplate(loop) {
  // Nothing is commanded from values that may be old.
  const usable = may("operator") && !live.lost && live.snapshot.health.scanning;
  const known = live.snapshot.health.scanning && loop.value != null;
  // In manual, Stop must show at once.
  const output = loop.mode === "manual" ? loop.output : pulsed("outputs", loop.loop, loop.output);
  const value = (given) => h("span.value", withUnit(number(given, 2), loop.unit));
  return [
    h(
      "div.card-head",
      h("div", h("h2", loop.loop), h("p.note", loop.description)),
      h(
        "span.chip.value",
        { class: loop.writing ? "solid" : null },
        loop.writing ? "plcdiag is writing" : "plcdiag is not writing",
      ),
    ),
    loop.faults.map((cause) =>
      h("div.notice.tone-high", { key: cause }, status("high", FAULTS[cause] ?? words(cause))),
    ),
    partNotices(loop),
    figures([
      ["Measured", known ? value(loop.value) : status("lost", "No data")],
      ["Set point", value(loop.setpoint), loop.setpoint_tag && `follows ${loop.setpoint_tag}`],
      loop.writing
        ? ["Command", h("span.value", motion(output))]
        : ["PLC's command", h("span.value", motion(pulsed("plc_outputs", loop.loop, loop.plc_output)))],
      loop.tags.position && [`Position${loop.valve && ` of ${loop.valve}`}`, position(loop)],
    ]),
    facts([
      ["Controlled by", h("a", { href: trendsLink(loopCharts(loop)) }, controller(loop))],
      ["Off the set point by", value(known && loop.setpoint != null ? loop.value - loop.setpoint : null)],
      loop.mode === "shadow" && ["plcdiag would be", h("span.value", motion(output))],
      loop.held && ["Held still", sentence(`Because ${loop.held}`)],
    ]),
    h(
      "div.card-head",
      { key: "controls" },
      modeButtons(loop, usable),
      !loop.setpoint_tag && button("Set point…", () => changeSetpoint(loop), { disabled: !usable }),
    ),
    loop.mode === "manual" &&
      h(
        "div.row",
        { key: "jog" },
        button("▲ Open…", () => jog(loop, "Open", 1), { disabled: !usable }),
        button("▼ Close…", () => jog(loop, "Close", -1), { disabled: !usable }),
        button("■ Stop", () => attempt(() => command(loop, { output: 0 }), "The valve is stopped."), {
          disabled: !may("operator"),
        }),
      ),
    h("p.note", { key: "mode" }, MODES[loop.mode], " ", whyBarred(loop)),
  ];
}
