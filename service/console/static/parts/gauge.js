// A symptom against its band: the eye sees at once whether the pointer is inside.

import { h } from "../lib/dom.js";
import { number, short, withUnit } from "../lib/format.js";
import { live } from "../lib/live.js";

const ARROWS = { ">max": "▲▲", high: "▲", positive: "▲", "<min": "▼▼", low: "▼", negative: "▼" };
const BAND = [0.35, 0.65];

export function isOff(symptom) {
  return symptom.level != null && symptom.level !== "ok";
}

export function levelText(level) {
  return level == null ? "no value" : [ARROWS[level], level].filter(Boolean).join(" ");
}

/**
 * Places from 0 to 1 along a gauge. Every gauge has its band in the same place, and the scale shrinks
 * outside it, so that a value far out still moves and never leaves the gauge.
 */
export function gaugeScale({ low, high, min, max, value }) {
  const width = (low != null && high != null && high - low) || Math.abs(high ?? low) || 1;
  const [from, to] = [low ?? high - width, high ?? low + width];
  const beyond = (distance) => (BAND[0] * distance) / (distance + width * 1.5);
  const place = (given) => {
    if (given == null) return null;
    if (given < from) return BAND[0] - beyond(from - given);
    if (given > to) return BAND[1] + beyond(given - to);
    return to === from ? 0.5 : BAND[0] + ((BAND[1] - BAND[0]) * (given - from)) / (to - from);
  };
  if (low == null && high == null) return { band: [0, 0], limits: [], pointer: null };
  const band = [low == null ? 0 : BAND[0], high == null ? 1 : BAND[1]];
  return { band, limits: [min, max].map(place).filter((at) => at != null), pointer: place(value) };
}

export function gauge(symptom) {
  const { band, limits, pointer } = gaugeScale(symptom);
  return h(
    "div.gauge",
    { "aria-hidden": true, class: isOff(symptom) ? "off" : null },
    h("span.band", { vars: { at: band[0], to: band[1] } }),
    limits.map((at) => h("span.limit", { vars: { at } })),
    pointer != null && h("span.pointer", { vars: { at: pointer.toFixed(3) } }),
  );
}

/** The tag that a symptom is taken from, if it is a single one and in the stream. */
export function symptomTag(rule) {
  return live.tags.get(rule?.tag);
}

function inUnits(symptom, rule, write) {
  if (symptom.kind === "duty") return [(value) => write(value == null ? null : value * 100), "%"];
  const unit = symptom.unit || symptomTag(rule)?.unit;
  return [write, ["level", "spread"].includes(symptom.kind) ? unit : ""];
}

export function symptomValue(symptom, rule) {
  const [write, unit] = inUnits(symptom, rule, (value) =>
    number(value, symptom.kind === "duty" ? 1 : undefined),
  );
  return withUnit(write(symptom.value), unit);
}

/** ["62 to 63.4 °C", "max 70.7"] */
export function bandText(symptom, rule) {
  // Enough digits to tell the band's edges apart.
  const narrowness = Math.log10(Math.abs(symptom.high / (symptom.high - symptom.low)));
  const digits = Math.min(12, Math.max(4, Math.ceil(narrowness) + 2 || 4));
  const [write, unit] = inUnits(symptom, rule, (value) => short(value, digits));
  const { low, high, min, max } = symptom;
  const open = low == null ? `up to ${write(high)}` : `from ${write(low)}`;
  const band =
    low == null && high == null
      ? short(null)
      : withUnit(low != null && high != null ? `${write(low)} to ${write(high)}` : open, unit);
  return [
    band,
    [min != null && `min ${write(min)}`, max != null && `max ${write(max)}`].filter(Boolean).join(", "),
  ];
}
