// Why the verdict is what it is: the symptoms, the fault table and the nearest rows.

import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { mark, status } from "../lib/marks.js";
import { empty, scroller, table, twoLines } from "../lib/widgets.js";
import { bandText, gauge, isOff, levelText, symptomTag, symptomValue } from "./gauge.js";
import { trendsLink } from "./trend-sets.js";
import { verdictTone } from "./verdicts.js";

const MOST_UNFOLDED = 8;

/** The verdict's symptoms: those on which its findings rest, the others that are out of their bands, the rest. */
export function tellingFirst(verdict) {
  const symptoms = verdict.evidence?.symptoms ?? [];
  const named = (name) => symptoms.find((symptom) => symptom.symptom === name) ?? [];
  const decisive = verdict.findings.flatMap((finding) => finding.symptoms.flatMap(named));
  return [...new Set([...decisive.filter(isOff), ...decisive, ...symptoms.filter(isOff), ...symptoms])];
}

function findingsOn(verdict, { symptom }) {
  return verdict.findings.filter((finding) => finding.symptoms.includes(symptom));
}

function symptomColumns(verdict, rules) {
  // A verdict of the first release has no descriptions or units of its own.
  const ruleOf = (symptom) => rules?.symptoms.find((rule) => rule.symptom === symptom.symptom);
  const name = (symptom) => {
    const rule = ruleOf(symptom);
    const chart = !rule ? { tags: symptom.tags.slice(0, 1) } : chartOf(rule);
    const about = symptom.description || rule?.description || symptomTag(rule)?.description;
    const names = [symptom.instrument, about && symptom.symptom, symptom.kind !== "level" && symptom.kind];
    const evidence = findingsOn(verdict, symptom).map(({ faults }) =>
      h("span.chip", faults.length ? `Evidence for ${faults.join(" or ")}` : "Evidence"),
    );
    const trend = h("a", { href: trendsLink([chart], { unit: verdict.unit }) }, about || symptom.symptom);
    return twoLines(trend, [names.filter(Boolean).join(" · "), " ", evidence]);
  };
  return [
    ["Symptom", name, "symptom-name"],
    ["Value", (symptom) => h("span.value", symptomValue(symptom, ruleOf(symptom))), "number"],
    ["Against its band", gauge, "gauge-cell"],
    [
      "Level",
      (symptom) => twoLines(level(symptom, verdict), symptom.level && !symptom.steady && "moving"),
      "tight",
    ],
    ["Expected", (symptom) => twoLines(...bandText(symptom, ruleOf(symptom))), "number wraps"],
  ];
}

/** A symptom that is a tag's level is drawn as that tag. */
export function chartOf(rule) {
  return rule.kind === "level" && rule.tag ? { tags: [rule.tag] } : { symptom: rule.symptom };
}

/** In a long list, the symptoms that say nothing are folded away behind those that do. */
export function symptomTable(verdict, rules) {
  const symptoms = tellingFirst(verdict);
  const tells = (symptom) =>
    isOff(symptom) || findingsOn(verdict, symptom).length > 0 || isLost(symptom, verdict);
  const telling = symptoms.filter(tells);
  const first =
    symptoms.length <= MOST_UNFOLDED ? symptoms : telling.length ? telling : symptoms.slice(0, MOST_UNFOLDED);
  const rest = symptoms.filter((symptom) => !first.includes(symptom));
  const waiting = rest.filter((symptom) => symptom.level == null).length;
  const columns = symptomColumns(verdict, rules);
  const options = { key: (symptom) => symptom.symptom, none: "No symptom was recorded." };
  const summary = `${count(rest.length, "other symptom")}: ${rest.length - waiting} ok${waiting ? `, ${waiting} without a value` : ""}`;
  return [
    table("Symptoms", columns, first, options),
    rest.length > 0 &&
      h("details.other-symptoms", h("summary", summary), table("The rest", columns, rest, options)),
  ];
}

/** What the diagnosis cannot do, because the plant lacks the tags of optional rules. */
export function setAside({ set_aside: sentences }) {
  return (
    sentences.length > 0 &&
    h("p.notice.tone-watch", h("strong", "Some rules are set aside. "), sentences.join(" "))
  );
}

function isLost(symptom, verdict) {
  return symptom.level == null && symptom.tags.some((tag) => verdict.lost.includes(tag));
}

function level(symptom, verdict) {
  if (symptom.level == null) {
    return isLost(symptom, verdict) ? status("lost", "no data") : h("span.note", "none yet");
  }
  return isOff(symptom)
    ? h("strong.off-level", { class: `tone-${verdictTone(verdict)}` }, levelText(symptom.level))
    : "ok";
}

export function faultTable(verdict, rules, foundLabel) {
  if (!rules.faults.length)
    return empty("This unit's fault table has no rows, so anything abnormal is an unknown fault.");
  const used = (name) => rules.faults.some((row) => (row.cells[name] ?? "*") !== "*");
  const names = rules.symptoms.map((rule) => rule.symptom).filter(used);
  const levels = new Map(
    (verdict.evidence?.symptoms ?? []).map((symptom) => [symptom.symptom, symptom.level]),
  );
  const head = h(
    "tr",
    ["Fault", "Match", ...names, "Meaning"].map((name) => h("th", { scope: "col" }, name)),
  );
  const found = h(
    "tr.found",
    h("th", { scope: "row", colspan: 2 }, foundLabel),
    names.map((name) => h("td.value", levels.get(name) ?? "?")),
    h("td"),
  );
  const rows = rules.faults.map((row) => faultRow(row, names, levels, verdict));
  return scroller("Fault table", h("table.fault-table", h("thead", head), h("tbody", found, rows)));
}

function faultRow(row, names, levels, verdict) {
  const cellOf = (name) => row.cells[name] ?? "*";
  const fits = (name) => cellOf(name) === "*" || cellOf(name).split("|").includes(levels.get(name));
  const named = verdict.faults.includes(row.fault);
  const candidate = !named && verdict.candidates.includes(row.fault);
  const cell = (name) => {
    const text = cellOf(name) === "*" ? "any" : cellOf(name).replaceAll("|", " or ");
    const telling = fits(name) && cellOf(name) !== "*" && levels.get(name) !== "ok";
    return h("td", { class: telling ? "fits" : null }, text, telling && " ✓");
  };
  return h(
    "tr",
    {
      class: named ? `lit tone-${verdictTone(verdict)}` : candidate ? "candidate" : null,
      "aria-current": named ? "true" : null,
    },
    h("th", { scope: "row" }, row.fault),
    h(
      "td.tight",
      named && h("span.status", mark(verdictTone(verdict)), "Match"),
      candidate && h("span.chip.dashed", "Candidate"),
    ),
    names.map(cell),
    h("td.meaning", row.description),
  );
}

export function nearestRows(verdict) {
  const difference = ({ symptom, expected, found }) =>
    h("div", h("strong", symptom), ` would be ${expected.replaceAll("|", " or ")}, but is ${found}`);
  const columns = [
    ["Row", (row) => h("strong", row.fault), "tight"],
    [
      "Why it is not that",
      (row) =>
        row.differences.length ? row.differences.map(difference) : "It fits too, but is not confirmed.",
    ],
  ];
  return table("Nearest rows", columns, verdict.evidence?.nearest ?? [], { none: "No other row is near." });
}
