// What is wrong with the plant now, in the order in which an operator should hear it.
// It is read from the plant's own state, so a shelved alarm never makes a failed part look healthy.

import { capital, count, sentence, words } from "../lib/format.js";
import { live, standingAlarm } from "../lib/live.js";
import { worstFirst } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { sensorName, sensorTone } from "./sensors.js";
import { isGood } from "./tags.js";
import { isTrouble, knownRules, STATES, verdictTone } from "./verdicts.js";

const NO_DATA_ACTION = "Restore the missing signals. Until then a fault here would go unseen.";
const UNKNOWN_ACTION = "Compare the symptoms with the nearest rows, and inspect the plant.";

// Only the worst few units come with evidence, and only their tables are worth fetching.
function rowsOf(verdict, names, table = verdict.evidence && knownRules(verdict.unit)) {
  return names.map((name) => table?.faults.find((row) => row.fault === name) ?? { fault: name });
}

function verdictTitle(verdict, table) {
  const causes = rowsOf(verdict, verdict.faults, table).map(
    (row) => row.description?.replace(/\.$/, "") || row.fault,
  );
  const titles = {
    fault: causes.join(" or "),
    unknown: "Abnormal, cause not known",
    no_data: "No diagnosis: data is missing",
    normal: "Running normally",
    transient: verdict.candidates.length ? "Something is changing" : "No verdict yet",
  };
  return titles[verdict.state];
}

/**
 * A concern is {key, tone, kind, title, detail, action, since, alarm, href, linkText, minor}.
 * A minor one is shown small unless it comes first.
 * `table` is the unit's rules; with null, faults go by their names.
 */
export function verdictConcern(verdict, table) {
  const title = verdictTitle(verdict, table);
  const { state, unit, explanation } = verdict;
  const repeated = [`${title}: `, "No diagnosis: "].find((opening) => explanation.startsWith(opening));
  const kind = [STATES[state], verdict.faults.join(" or ")].filter(Boolean).join(" ");
  return {
    key: `unit ${unit}`,
    tone: verdictTone(verdict),
    kind: state === "fault" && verdict.priority ? `${kind} · ${words(verdict.priority)} priority` : kind,
    title: live.plant.units.length > 1 ? `${unit}: ${title}` : title,
    detail: repeated ? `Why: ${explanation.slice(repeated.length)}` : explanation,
    action: sentence(verdict.action) || { no_data: NO_DATA_ACTION, unknown: UNKNOWN_ACTION }[state],
    since: verdict.since,
    alarm: isTrouble(verdict) ? standingAlarm("diagnosis", unit, state) : undefined,
    href: link("diagnosis", { unit }),
    linkText: "See why",
    minor: state === "no_data" || state === "transient",
  };
}

function sensorConcern(sensor, { schemes }) {
  const alarm = standingAlarm("sensor", sensor.tag, "failed");
  const scheme = schemes.find(({ output }) => output === sensor.output);
  const cover =
    scheme &&
    (scheme.in_use.length
      ? `${scheme.in_use.map(sensorName).join(", ")} is in use.`
      : `${scheme.output} has no good sensor now.`);
  return {
    key: `sensor ${sensor.tag}`,
    tone: sensorTone(sensor),
    kind: "Failed sensor",
    title: `${sensorName(sensor.tag)} has failed`,
    detail: [sentence(capital(sensor.reason)), cover].filter(Boolean).join(" "),
    action: `Repair or replace ${sensorName(sensor.tag)}, then restore it. It is not used meanwhile.`,
    since: sensor.since,
    alarm,
    sensor,
    href: link("health"),
    linkText: "Sensors",
  };
}

function deviceConcern({ device, last_error, last_good }) {
  const alarm = standingAlarm("device", device, "lost");
  return {
    key: `device ${device}`,
    tone: "lost",
    kind: "Lost device",
    title: `No contact with ${device}`,
    detail: sentence(capital(last_error ?? "")),
    action: "Check its power and its network link. Its tags are not watched meanwhile.",
    since: alarm?.raised_at ?? last_good,
    alarm,
    href: link("health"),
    linkText: "Devices",
  };
}

function serviceTrouble({ leading, scanning }, alarms) {
  if (!leading)
    return [
      "This node is the standby",
      "Use the leading node's console. This one stores and controls nothing.",
    ];
  if (!scanning)
    return [
      "The plant is not being scanned",
      "Look at the service's log. Nothing is read or diagnosed meanwhile.",
    ];
  return (
    !alarms.current && [
      "Alarms are not being raised",
      "Look at the service's log, and watch the values meanwhile.",
    ]
  );
}

function serviceConcern({ health, alarms }) {
  const [title, action] = serviceTrouble(health, alarms) || [];
  if (!title) return [];
  const about = { detail: health.problems.join(" "), alarm: standingAlarm("service", "service", "scan") };
  return [
    {
      key: "service",
      tone: "lost",
      kind: "Service",
      title,
      action,
      ...about,
      href: link("health"),
      linkText: "Health",
    },
  ];
}

function alarmConcern(alarm) {
  const [page, linkText] = { loop: ["loops", "Loops"], service: ["health", "Health"] }[alarm.source] ?? [
    "alarms",
    "Alarms",
  ];
  return {
    key: `alarm ${alarm.key}`,
    tone: alarm.priority,
    kind: `${words(alarm.source)} alarm · ${words(alarm.priority)} priority`,
    title: alarm.message.replace(/\.$/, ""),
    action: sentence(alarm.action),
    since: alarm.raised_at,
    alarm,
    minor: true,
    href: link(page),
    linkText,
  };
}

/** A fault is not over because its unit has stopped, is moving or cannot be read. */
function heldConcern(alarm) {
  return {
    ...alarmConcern(alarm),
    kind: `Confirmed earlier · ${words(alarm.priority)} priority`,
    detail: "It stands until the unit is seen to run normally.",
    minor: false,
    href: link("diagnosis", { id: alarm.verdict_id }),
    linkText: "See why",
  };
}

function isConfirmedAlarm(alarm) {
  return alarm.active && alarm.source === "diagnosis" && alarm.kind !== "no_data";
}

export function concerns(snapshot) {
  const troubled = snapshot.diagnosis.items.filter(isTrouble);
  const blind = troubled.filter((verdict) => verdict.state === "no_data");
  const causes = [
    ...snapshot.sensors
      .filter((sensor) => sensor.state === "failed")
      .map((sensor) => sensorConcern(sensor, snapshot)),
    ...snapshot.devices
      .filter((device) => device.state === "offline" && snapshot.health.scanning)
      .map(deviceConcern),
    ...troubled.filter((verdict) => !blind.includes(verdict)).map((verdict) => verdictConcern(verdict)),
  ];
  const effects = blindness(blind, snapshot.diagnosis.counts.no_data);
  const service = serviceConcern(snapshot);
  const told = new Set([...service, ...causes, ...effects].map((concern) => concern.alarm?.key));
  const untold = live.alarms.filter((alarm) => alarm.active && !told.has(alarm.key));
  const others = untold.filter((alarm) => alarm.source !== "diagnosis").map(alarmConcern);
  const all = [...causes, ...others].sort(worstFirst);
  // Missing data and earlier faults come after what is failing now, but before mere warnings.
  const lastCause = all.findLastIndex(
    (concern) => causes.includes(concern) || worstFirst(concern, { tone: "lost" }) < 0,
  );
  all.splice(lastCause + 1, 0, ...effects, ...untold.filter(isConfirmedAlarm).map(heldConcern));
  return [...service, ...all];
}

/** A lost device blinds many units at once, and that is said once. */
function blindness(verdicts, total) {
  if (total <= 1 && verdicts.length === total) return verdicts.map((verdict) => verdictConcern(verdict));
  const title = `No diagnosis for ${count(total, "unit")}: data is missing`;
  return [
    {
      key: "no data",
      tone: "lost",
      kind: "No data",
      title,
      action: NO_DATA_ACTION,
      minor: true,
      href: link("health"),
      linkText: "Devices",
    },
  ];
}

/** What to say when there is no concern. It says "normal" only of what is known to be. */
export function allQuiet(snapshot) {
  const { items, counts, total } = snapshot.diagnosis;
  const { standing, shelved, out_of_service: out } = snapshot.alarms.summary;
  const aside = [
    standing && `${count(standing, "alarm")} to look at`,
    shelved && `${count(shelved, "alarm")} shelved`,
    out && `${count(out, "alarm")} out of service`,
  ].filter(Boolean);
  const note = aside.length ? `${aside.join(", ")}.` : "";
  const quiet =
    total === 1
      ? { ...verdictConcern(items[0]), linkText: "Details" }
      : total
        ? manyUnits(counts, total)
        : noUnits(snapshot);
  const toAlarms = standing ? { href: link("alarms"), linkText: "Alarms" } : {};
  return { ...quiet, detail: [quiet.detail, note].filter(Boolean).join(" "), ...toAlarms };
}

function manyUnits({ normal, transient }, total) {
  if (!transient)
    return { tone: "normal", kind: "Normal", title: `All ${count(total, "unit")} are running normally` };
  const detail = `${count(transient, "unit")} warming up, stopped or still moving; ${normal.toLocaleString("en")} normal.`;
  return { tone: "watch", kind: "Transient", title: "No fault is confirmed", detail };
}

function noUnits({ tags }) {
  const detail = "This plant has no symptoms table, so it is watched but not diagnosed.";
  const missing = tags.items.filter((tag) => !isGood(tag)).length;
  if (!missing) return { tone: "watch", kind: "Monitoring only", title: "No alarm is active", detail };
  const title = `${tags.total > tags.items.length ? "At least " : ""}${count(missing, "tag")} without a good value`;
  return {
    tone: "lost",
    kind: "Monitoring only",
    title,
    detail,
    href: link("health", { view: "tags" }),
    linkText: "Tags",
  };
}

/** Units that share a table tell their parts apart by their prefix, in the part's name or in its tags'. */
function partMarks(unit, components, tone, label) {
  const prefix = (components.length && knownRules(unit)?.prefix) || "";
  return components.flatMap((component) => [
    { component, prefix, tone, label },
    { component: prefix + component, tone, label },
  ]);
}

/** The parts to mark, worst first: [{component, tone, label, prefix?}]. */
export function componentMarks(snapshot) {
  const marks = snapshot.sensors
    .filter((sensor) => sensor.component && (sensor.state === "failed" || sensor.warning))
    .map((sensor) => {
      const failed = sensor.state === "failed";
      return {
        component: sensor.component,
        tone: failed ? sensorTone(sensor) : "low",
        label: failed ? "Failed" : "Warning",
      };
    });
  for (const verdict of snapshot.diagnosis.items) {
    const label = verdict.components.length > 1 ? "May have failed" : "Failed";
    if (verdict.state === "fault")
      marks.push(...partMarks(verdict.unit, verdict.components, verdictTone(verdict), label));
    const suspects = rowsOf(verdict, verdict.candidates).flatMap((row) => row.component || []);
    marks.push(...partMarks(verdict.unit, suspects, "watch", "Suspect"));
  }
  // Last, since among equals the first mark is the one shown.
  for (const { subject, components, priority } of live.alarms.filter(isConfirmedAlarm))
    marks.push(...partMarks(subject, components, priority, "Failed earlier"));
  return marks.sort(worstFirst);
}
