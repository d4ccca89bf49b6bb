// Fills charts from history: samples, ok bands and the marks of what happened.

import { get, path } from "../lib/api.js";
import { iso, seconds, words } from "../lib/format.js";
import { isTrouble, rules, verdictName, verdictTone } from "./verdicts.js";

const MOST_POINTS = 2000;
export const LONGEST_SYMPTOMS_S = 86_400;
const EVENT_TONES = {
  sensor_failed: "medium",
  sensor_warning: "low",
  sensor_switched: "watch",
  sensor_restored: "normal",
  plc_switched: "watch",
  plc_switch_failed: "high",
  device_lost: "lost",
  device_restored: "normal",
  loop_mode: "watch",
  loop_setpoint: "watch",
  loop_fault: "high",
  loop_finding: "low",
  loop_finding_ended: "normal",
  tag_changed: "watch",
};
/** What an operator wants to hear of. Each move of a valve is an event too, and would bury these. */
export const NOTABLE_KINDS = Object.keys(EVENT_TONES);

export function eventName(kind) {
  return words(kind).replace(/^Plc/, "PLC");
}

/** What happened in a stretch of time, oldest first: [{time, label, text, tone, id?}]. */
export async function happenings({ start, end, unit, plant, limit = 100 }) {
  const query = { start: start && iso(start), end: end && iso(end), plant, limit };
  const state = ["fault", "unknown", "no_data", "normal"];
  const [events, verdicts] = await Promise.all([
    get("events", { ...query, kind: NOTABLE_KINDS }),
    get("diagnosis/history", { ...query, unit, state, evidence: false }),
  ]);
  const fromEvent = (event) => ({
    time: seconds(event.time),
    label: eventName(event.kind),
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

/**
 * For each chart, the history of the unit's symptom that it shows or whose source is its tag: {items, expected}.
 * The charts do without it if the service finds the time too long.
 */
async function symptomHistories(charts, unit, { start, end }) {
  if (!unit || end - start > LONGEST_SYMPTOMS_S) return [];
  const levels = (await rules(unit)).symptoms.filter(({ kind }) => kind === "level");
  const names = charts.map(({ tag }) => tag.symptom ?? levels.find((rule) => rule.tag === tag.tag)?.symptom);
  if (!names.some(Boolean)) return [];
  const query = { unit, symptom: names, start: iso(start), end: iso(end) };
  const { times, symptoms } = await get("symptoms/history", query).catch((error) => {
    if (error.status !== 422) throw error;
    return { symptoms: [] };
  });
  const history = ({ value, expected, low, high }) => ({
    items: times.map((time, at) => ({ time, value: value[at], quality: value[at] == null ? "bad" : "good" })),
    expected: times.map((time, at) => ({
      time: seconds(time),
      expected: expected[at],
      low: low[at],
      high: high[at],
    })),
  });
  const histories = new Map(symptoms.map((symptom) => [symptom.symptom, history(symptom)]));
  return names.map((name) => histories.get(name));
}

/**
 * With `unit`, charts get its expected values and bands. `bands` gives fixed ones by tag.
 * `stillWanted()` is asked when the samples arrive, since a slow answer may come after a newer one.
 */
export async function fillCharts(
  charts,
  { start, end, plant, unit, marks, bands, points = MOST_POINTS },
  stillWanted,
) {
  const query = { start: iso(start), end: iso(end), max_points: points, plant };
  const itemsOf = async ({ tag, symptom }) =>
    symptom ? [] : (await get(path`tags/${tag}/history`, query)).items;
  const [symptoms, ...histories] = await Promise.all([
    symptomHistories(charts, unit, { start, end }),
    ...charts.map((chart) => Promise.all(chart.tags.map(itemsOf))),
  ]);
  if (!stillWanted()) return;
  charts.forEach((chart, index) => {
    const [samples, ...overlays] = histories[index];
    const { items = [], expected } = symptoms[index] ?? {};
    const band = bands?.get(chart.tag.tag);
    chart.show({ items: chart.tag.symptom ? items : samples, overlays, start, end, marks, band, expected });
  });
}

/** What a chart needs to know of a symptom, from its reading in a verdict. */
export function symptomAsTag({ symptom, kind, description, unit }) {
  return {
    tag: symptom,
    symptom,
    description: [`(${kind && kind !== "level" ? kind : "symptom"})`, description].join(" "),
    unit,
  };
}

/** The tags of these names, as far as the plant still has them. A name that it lacks may have history. */
export async function tagsNamed(names) {
  const ask = (tag) => get("tags", { tag }).then(({ items }) => items);
  const unique = [...new Set(names)];
  const alone = () => Promise.all(unique.map((tag) => ask(tag).catch(() => [{ tag }])));
  const found = unique.length ? await ask(unique).catch(alone) : [];
  return new Map(found.flat().map((tag) => [tag.tag, tag]));
}
