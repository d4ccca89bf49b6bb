// Why the verdict is what it is: the symptoms, the fault table and the nearest rows.

import { h } from "../lib/dom.js";
import { mark, status } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { empty, scroller, table, twoLines } from "../lib/widgets.js";
import { bandText, gauge, isOff, levelText, symptomTag, symptomValue } from "./gauge.js";
import { verdictTone } from "./verdicts.js";

/** The verdict's symptoms, of which those that are out of their bands come first. */
export function tellingFirst(verdict) {
  const symptoms = verdict.evidence?.symptoms ?? [];
  return [...new Set([...symptoms.filter(isOff), ...symptoms])];
}

export function symptomTable(verdict, rules) {
  const ruleOf = (symptom) => rules?.symptoms.find((rule) => rule.symptom === symptom.symptom);
  const name = (symptom) => {
    const rule = ruleOf(symptom);
    const about =
      rule?.description ||
      symptomTag(rule)?.description ||
      (rule?.source !== symptom.symptom && rule?.source);
    const trend = h(
      "a",
      { href: link("trends", { tag: symptom.tags, unit: verdict.unit }) },
      symptom.symptom,
    );
    return twoLines(
      [h("strong", trend), symptom.kind !== "level" && h("span.note", ` ${symptom.kind}`)],
      about,
    );
  };
  const columns = [
    ["Symptom", name],
    ["Value", (symptom) => h("span.value", symptomValue(symptom, ruleOf(symptom))), "number"],
    ["Against its band", gauge, "gauge-cell"],
    [
      "Level",
      (symptom) => twoLines(level(symptom, verdict), symptom.level && !symptom.steady && "moving"),
      "tight",
    ],
    ["Ok band", (symptom) => twoLines(...bandText(symptom, ruleOf(symptom))), "number"],
  ];
  const symptoms = verdict.evidence?.symptoms ?? [];
  return table("Symptoms", columns, symptoms, {
    key: (symptom) => symptom.symptom,
    none: "No symptom was recorded.",
  });
}

function level(symptom, verdict) {
  if (symptom.level == null) {
    return symptom.tags.some((tag) => verdict.lost.includes(tag))
      ? status("lost", "no data")
      : h("span.note", "no value yet");
  }
  return isOff(symptom)
    ? h("strong.off-level", { class: `tone-${verdictTone(verdict)}` }, levelText(symptom.level))
    : "ok";
}

export function faultTable(verdict, rules, foundLabel) {
  if (!rules.faults.length)
    return empty("This unit's fault table has no rows, so anything abnormal is an unknown fault.");
  const names = rules.symptoms.map((rule) => rule.symptom);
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
