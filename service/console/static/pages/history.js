// Searches past episodes, diagnoses and events, of this plant or of another in the same database.

import { h } from "../lib/dom.js";
import { dateTime, duration } from "../lib/format.js";
import { live } from "../lib/live.js";
import { link } from "../lib/page.js";
import { field, pageHead, table, tabs, twoLines } from "../lib/widgets.js";
import { OUTCOMES } from "../parts/closing.js";
import { search } from "../parts/search.js";
import { shiftReport } from "../parts/shift-report.js";
import { eventName, NOTABLE_KINDS } from "../parts/trend-data.js";
import { isConfirmed, STATES, verdictStatus } from "../parts/verdicts.js";

const VIEWS = {
  episodes: ["Episodes", episodes],
  diagnoses: ["Every verdict", diagnoses],
  events: ["Events", events],
  shift: ["Shift report", shiftReport],
};
const TROUBLE = ["fault", "unknown", "no_data"];

export function open(page) {
  const plant = page.params.get("plant");
  const [title, content] = VIEWS[page.params.get("view")] ?? VIEWS.episodes;
  const links = Object.entries(VIEWS).map(([view, [text]]) => [text, link("history", { view, plant })]);
  const samples =
    !plant &&
    content !== shiftReport &&
    h("p.note", "The samples of any tag are exported from ", h("a", { href: link("trends") }, "Trends"), ".");
  page.show(
    pageHead(plant ? `History of ${plant}` : "History", tabs("History views", links, title)),
    content(page, plant),
    samples,
  );
}

function textFields(given) {
  return [
    h("input", { type: "hidden", name: "plant", value: given.plant }),
    h("div.grow", field("Find", "search", { type: "search", value: given.search, maxlength: 200 })),
  ];
}

/** A select whose first two choices are a useful few and all. */
function someOrAll(label, name, value, few, each) {
  return field(label, name, { value, options: [[few, ""], ["All", "all"], ...each] });
}

function chosen(value, few) {
  return value === "all" ? undefined : value || few;
}

function outcome({ closure, ...verdict }) {
  if (!closure) return isConfirmed(verdict) && "Not closed";
  return twoLines(OUTCOMES[closure.outcome], [closure.cause, closure.repair].filter(Boolean).join("; "));
}

function episodes(page, plant) {
  const start = ({ id, start }) => h("a", { href: link("diagnosis", { id, plant }) }, dateTime(start));
  const what = (episode) => {
    const unit = (plant || live.plant.units.length > 1) && h("strong", `${episode.unit}: `);
    return twoLines([unit, verdictStatus(episode)], episode.explanation);
  };
  const columns = [
    ["Start", start, "date"],
    ["Diagnosis", what],
    ["End", ({ end, ending }) => (end ? twoLines(dateTime(end), ending) : h("strong", ending)), "date"],
    ["Lasted", ({ end, duration_s }) => twoLines(duration(duration_s), !end && "so far"), "number"],
    ["Outcome", outcome],
  ];
  const states = [["Any trouble", ""], ...TROUBLE.map((state) => [STATES[state], state])];
  const key = ({ unit, start }) => `${unit} ${start}`;
  return search(page, {
    route: "episodes",
    csv: "export/episodes.csv",
    fields: (given) => [textFields(given), field("State", "state", { value: given.state, options: states })],
    view: (items) => table("Episodes", columns, items, { key, none: "No episode matches." }),
    changes: ({ events_revision }) => events_revision,
  });
}

function diagnoses(page, plant) {
  const columns = [
    [
      "Time",
      (verdict) => h("a", { href: link("diagnosis", { id: verdict.id, plant }) }, dateTime(verdict.since)),
      "tight",
    ],
    (plant || live.plant.units.length > 1) && ["Unit", (verdict) => verdict.unit],
    ["Verdict", verdictStatus, "tight"],
    ["Explanation", (verdict) => verdict.explanation],
    ["Until", (verdict) => (verdict.until ? dateTime(verdict.until) : "Now"), "tight"],
    ["Outcome", outcome],
  ];
  const states = Object.entries(STATES).map(([state, text]) => [text, state]);
  return search(page, {
    route: "diagnosis/history",
    csv: "export/diagnoses.csv",
    fields: (given) => [textFields(given), someOrAll("State", "state", given.state, "Any trouble", states)],
    toQuery: (values) => ({ ...values, state: chosen(values.state, TROUBLE) }),
    view: (items) =>
      table("Diagnoses", columns, items, { key: (verdict) => verdict.id, none: "No diagnosis matches." }),
  });
}

function events(page) {
  const columns = [
    ["Time", (event) => dateTime(event.time), "tight"],
    ["Kind", (event) => eventName(event.kind), "tight"],
    ["About", (event) => event.subject],
    ["Message", (event) => event.message],
  ];
  const kinds = [...NOTABLE_KINDS, "loop_output"].map((kind) => [eventName(kind), kind]);
  return search(page, {
    route: "events",
    csv: "export/events.csv",
    fields: (given) => [textFields(given), someOrAll("Kind", "kind", given.kind, "Notable", kinds)],
    toQuery: (values) => ({ ...values, kind: chosen(values.kind, NOTABLE_KINDS) }),
    view: (items) => table("Events", columns, items, { none: "No event matches." }),
  });
}
