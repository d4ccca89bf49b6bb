// A verdict in the operator's words.

import { get, path } from "../lib/api.js";
import { live } from "../lib/live.js";
import { status } from "../lib/marks.js";

export const STATES = {
  fault: "Fault",
  unknown: "Unknown fault",
  no_data: "No data",
  transient: "Transient",
  normal: "Normal",
};
const TONES = { no_data: "lost", transient: "watch", normal: "normal" };
const rulesOf = new Map();

export function isTrouble(verdict) {
  return verdict.state !== "normal" && verdict.state !== "transient";
}

export function isConfirmed(verdict) {
  return verdict.state === "fault" || verdict.state === "unknown";
}

export function verdictTone(verdict) {
  return TONES[verdict.state] ?? (verdict.priority || "medium");
}

/** "RB1-FC", "TT1-P or RB1-FC", "RB1 and TT3", or the state. */
export function verdictName(verdict) {
  const findings = verdict.findings?.length ? verdict.findings : [verdict];
  const names = findings.map(({ faults }) => faults.join(" or ")).filter(Boolean);
  return names.join(names.length > 2 ? ", " : " and ") || STATES[verdict.state];
}

export function verdictStatus(verdict) {
  return status(verdictTone(verdict), verdictName(verdict));
}

/** The unit's symptoms and fault table in force. */
export function rules(unit) {
  const version = `${live.snapshot.version} ${live.snapshot.setup}`;
  if (rulesOf.get(unit)?.version !== version) {
    const request = get(path`rules/${unit}`);
    rulesOf.set(unit, { version, request });
    request.catch(() => rulesOf.delete(unit));
  }
  return rulesOf.get(unit).request;
}

/** The unit's verdict now. The stream carries evidence for the worst few units only. */
export async function presentVerdict(unit) {
  const streamed = live.snapshot.diagnosis.items.find((verdict) => verdict.unit === unit && verdict.evidence);
  return streamed ?? (await get("diagnosis", { unit })).items[0];
}

/** The tags that symptoms measure, without those that only move their bands. */
export function measuredTags(symptoms, table) {
  const measured = ({ symptom, tags }) =>
    table?.symptoms.find((rule) => rule.symptom === symptom)?.source_tags ?? tags;
  return [...new Set(symptoms.flatMap(measured))];
}
