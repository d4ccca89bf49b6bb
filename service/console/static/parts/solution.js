// The tables of a solved dependability model.

import { h } from "../lib/dom.js";
import { count, NOTHING, short, withUnit, words } from "../lib/format.js";
import { card, figures, table } from "../lib/widgets.js";
import { chance } from "./curves.js";

const MOST_ROWS = 15;
const SOURCES = { typed: "Typed", typed_for_now: "Typed, for now", history: "History", mixed: "Mixed" };

export function rough(value) {
  const tiny = value && Math.abs(value) < 0.0001;
  if (tiny || value >= 1e9) return value.toExponential(2).replaceAll("-", "−");
  return value >= 1000 ? Math.round(value).toLocaleString("en") : short(value, 3);
}

export function hours(value) {
  return withUnit(rough(value), "h");
}

export function results(solutions, gain) {
  const about = (one, text) => (one.reliability_exact ? text : `about ${text}`);
  const mission = hours(solutions[0].mission_h);
  const rows = [
    ["Availability", (one) => chance(one.availability)],
    ["Downtime a year", (one) => hours(one.downtime_h_per_year)],
    ["Failures a year", (one) => rough(one.failures_per_year)],
    ["Mean downtime", (one) => hours(one.mean_downtime_h)],
    ["Mean time to first failure", (one) => about(one, hours(one.mttf_h))],
    ["The same with no repair", (one) => hours(one.mttf_no_repair_h)],
    [`Reliability, ${mission}`, (one) => about(one, chance(one.reliability))],
  ];
  const columns = solutions.map((one, place) => [
    place ? "Compared" : "Model",
    ([, text]) => text(one),
    "number",
  ]);
  const named = (one, note) => (gain ? `${one.name}: ${note}` : note);
  const saved = gain?.downtime_h_per_year;
  return [
    gain &&
      h(
        "p",
        h(
          "strong",
          `${solutions[1].name} is down ${hours(Math.abs(saved))} ${saved < 0 ? "more" : "less"} a year.`,
        ),
      ),
    gain
      ? table("Results", [["Figure", ([name]) => name], ...columns], rows)
      : figures(rows.map(([name, text]) => [name, text(solutions[0])])),
    solutions.map((one) => one.notes.map((note) => h("p.note", named(one, note)))),
  ];
}

export function details({ name, parts, cut_sets, cut_set_count, event_tree }) {
  const tested = parts.filter((part) => part.test_interval_h);
  const spares = [
    ["Part", (part) => part.name],
    ["Saves a year", (part) => hours(part.spare_gain_h_per_year), "number"],
    ["Fails every", (part) => (part.failure_rate ? hours(1 / part.failure_rate) : NOTHING), "number"],
    ["Rates", (part) => SOURCES[part.source]],
  ];
  const sets = [
    ["Down together", (set) => set.parts.join(", ")],
    ["Chance", (set) => rough(set.probability), "number"],
  ];
  const tests = [
    ["Part", (part) => part.name],
    ["Tested every", (part) => hours(part.test_interval_h), "number"],
    ["Fails on demand", (part) => rough(part.unavailability), "number"],
    ["Best interval", (part) => hours(part.best_test_interval_h), "number"],
    ["Would then fail", (part) => rough(part.best_unavailability), "number"],
  ];
  const first = (total) =>
    total > MOST_ROWS &&
    h("p.note", `The first ${MOST_ROWS} of ${total < 1e15 ? rough(total) : "very many"}.`);
  return [
    h(
      "div.columns",
      card(
        `What a spare would gain: ${name}`,
        table("Spares", spares, parts.slice(0, MOST_ROWS)),
        first(parts.length),
      ),
      card(
        "Minimal cut sets",
        table("Minimal cut sets", sets, cut_sets.slice(0, MOST_ROWS), { none: "Too tangled to list." }),
        first(cut_set_count),
      ),
    ),
    tested.length > 0 && card("Periodic tests", table("Periodic tests", tests, tested)),
    event_tree && tree(event_tree),
  ];
}

function tree({ initiator, failure_probability, centroid, grade, branches }) {
  const columns = [
    ["Failed", (branch) => branch.failed.join(", ") || "Nothing"],
    ["Outcome", (branch) => words(branch.outcome)],
    ["Chance", (branch) => rough(branch.probability), "number"],
    ["Safety, 0 to 10", (branch) => branch.centroid.toFixed(2), "number"],
    ["Grade", (branch) => words(branch.grade)],
  ];
  return card(
    `Event tree: ${initiator || "a demand"}`,
    figures([
      ["Overall safety, 0 to 10", centroid.toFixed(2), words(grade)],
      ["Fails on demand", rough(failure_probability), count(branches.length, "branch", "branches")],
    ]),
    table(
      "Branches",
      columns,
      [...branches].sort((one, other) => one.centroid - other.centroid),
    ),
  );
}
