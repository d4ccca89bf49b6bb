// Fills charts from history: samples, ok bands and the marks of what happened.

import { get, path } from "../lib/api.js";
import { iso, seconds, words } from "../lib/format.js";
import { isTrouble, verdictName, verdictTone } from "./verdicts.js";

const MOST_POINTS = 1200;
const EVENT_TONES = {
  sensor_failed: "medium",
  sensor_warning: "low",
  sensor_switched: "watch",
  sensor_restored: "normal",
  device_lost: "lost",
  device_restored: "normal",
  loop_mode: "watch",
  loop_setpoint: "watch",
  loop_fault: "high",
};
/** What an operator wants to hear of. Each move of a valve is an event too, and would bury these. */
export const NOTABLE_KINDS = Object.keys(EVENT_TONES);

/** What happened in a stretch of time, oldest first: [{time, label, text, tone, id?}]. */
export async function happenings({ start, end, unit, plant, limit = 100 }) {
  const query = { start: start && iso(start), end: end && iso(end), plant, limit };
  const [events, verdicts] = await Promise.all([
    get("events", { ...query, kind: NOTABLE_KINDS }),
    get("diagnosis/history", { ...query, unit, state: ["fault", "unknown", "no_data", "normal"] }),
  ]);
  const fromEvent = (event) => ({
    time: seconds(event.time),
    label: words(event.kind),
    text: event.message,
    tone: EVENT_TONES[event.kind],
  });
  const fromVerdict = (verdict) => ({
    time: seconds(verdict.since),
    label: verdictName(verdict),
    text: verdict.explanation,
    tone: verdictTone(verdict),
    unit: verdict.unit,
    id: isTrouble(verdict) ? verdict.id : null,
  });
  return [...events.items.map(fromEvent), ...verdicts.items.map(fromVerdict)].sort(
    (one, other) => one.time - other.time,
  );
}

/** The verdict's ok bands by tag. A band belongs on a tag's chart only if its symptom is that tag's level. */
export function bandsOf(verdict, table) {
  const levels = verdict?.evidence?.symptoms.filter(({ kind, low }) => kind === "level" && low != null) ?? [];
  const tagOf = ({ symptom }) => table?.symptoms.find((rule) => rule.symptom === symptom)?.tag;
  return new Map(levels.map((symptom) => [tagOf(symptom), symptom]));
}

/** `stillWanted()` is asked when the samples arrive, since a slow answer may come after a newer one. */
export async function fillCharts(charts, { start, end, plant, marks = [], bands }, stillWanted) {
  const query = { start: iso(start), end: iso(end), max_points: MOST_POINTS, plant };
  const histories = await Promise.all(charts.map((chart) => get(path`tags/${chart.tag.tag}/history`, query)));
  if (!stillWanted()) return;
  charts.forEach((chart, index) => {
    chart.show({ items: histories[index].items, start, end, marks, band: bands?.get(chart.tag.tag) });
  });
}
