// The health of the PLC's own loops, worst first, and each loop's findings over time.

import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { capital, count, dateTime, duration, NOTHING, seconds, short } from "../lib/format.js";
import { status } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { card, empty, field, figures, pageHead, table, twoLines } from "../lib/widgets.js";
import { trendsLink } from "../parts/trend-sets.js";

const STATES = {
  trouble: ["low", "With findings"],
  no_data: ["lost", "No data"],
  undetermined: ["watch", "Undetermined"],
  healthy: ["normal", "Healthy"],
};
const FIGURES = [
  ["In auto", ({ auto_share: share }) => (share == null ? NOTHING : `${Math.round(100 * share)}%`)],
  ["Mean |error|", (all) => figure(all.mean_abs_error)],
  ["OP travel an hour", (all) => figure(all.op_travel_per_h)],
  ["Reversals an hour", (all) => figure(all.op_reversals_per_h)],
];
const REFRESH_MS = 5000;
const LEAST_TREND_S = 1800;
const MOST_TREND_S = 4 * 3600;

// Figures change without an event, so these views are loaded again every few seconds.
const refreshing = { changes: () => Math.floor(performance.now() / REFRESH_MS), selector: "div.stack.live" };

export function open(page) {
  const loop = page.params.get("loop");
  if (loop) oneLoop(page, loop);
  else allLoops(page);
}

function figure(value) {
  return value == null ? NOTHING : short(value, 3);
}

function findingStatus({ urgent, title }) {
  return status(urgent ? "high" : "low", capital(title));
}

function verdict({ state, findings }) {
  return findings.length ? findings.map((one) => h("div", findingStatus(one))) : status(...STATES[state]);
}

function loopLink(loop) {
  return h("a", { href: link("loop-health", { loop }) }, loop);
}

function groupNotes({ groups }) {
  return groups.map(({ explanation }) => h("p", explanation));
}

function allLoops(page) {
  let search = page.params.get("search") ?? "";
  const why = ({ findings, abstentions }) => {
    const [first, second] = [findings[0], abstentions[0]].filter(Boolean);
    return first ? twoLines(first.explanation, second?.explanation) : "No trouble has been found.";
  };
  const columns = [
    ["Loop", (one) => twoLines(loopLink(one.loop), one.description || one.type)],
    ["Findings", verdict, "tight"],
    ["Why", why],
    ["Since", ({ findings }) => findings[0] && dateTime(findings[0].start), "date"],
    ...FIGURES.slice(0, 3).map(([title, text]) => [title, (one) => text(one.figures), "number"]),
  ];
  const view = (items, answer) => {
    if (!Object.values(answer.counts).some(Boolean))
      return empty("No loop is watched yet. Add the table watched_loops, with a row for each of the PLC's loops.");
    const counts = Object.entries(STATES).map(([state, [, text]]) => [text, count(answer.counts[state], "loop")]);
    const options = { key: (one) => one.loop, none: "No loop matches." };
    return [
      card("Now", figures(counts), groupNotes(answer)),
      card("Worst first", table("Watched loops", columns, items, options)),
    ];
  };
  const list = page.paged("loop-health", () => ({ search }), view, refreshing);
  const oninput = ({ target }) => {
    search = target.value.trim();
    page.remember({ search });
    list.restart();
  };
  const finder = field("Find a loop", "search", { type: "search", value: search, maxlength: 200, oninput });
  page.show(pageHead("Loop health", finder), list, history(page));
}

function trends({ pv, sp, op }, view) {
  return trendsLink([{ tags: [pv, sp].filter(Boolean) }, { tags: [op] }], view);
}

function oneLoop(page, loop) {
  const finding = (one) =>
    h(
      "div",
      { key: one.kind },
      h("h3", findingStatus(one)),
      h("p", one.explanation),
      h("p", h("strong", "What to do: "), one.action),
      h("p.note", `Since ${dateTime(one.start)}; last seen ${dateTime(one.end)}.`),
    );
  const now = page.loaded(async () => {
    const answer = await get("loop-health", { loop });
    const [one] = answer.items;
    if (!one) return empty("This loop is not watched now.");
    const urgent = one.findings.some((each) => each.urgent);
    const period = one.findings.find((each) => each.period_s)?.period_s ?? 0;
    const span = Math.round(Math.min(Math.max(8 * period, LEAST_TREND_S), MOST_TREND_S));
    return [
      card(
        [
          one.description || "Now",
          urgent && h("a", { href: link("diagnosis", { unit: loop }) }, "Diagnosis"),
          h("a", { href: trends(one.tags, { span }) }, "Trends of PV, SP and OP"),
        ],
        one.findings.length ? one.findings.map(finding) : h("p", verdict(one)),
        one.abstentions.map(({ explanation }) => h("p", explanation)),
        groupNotes(answer),
      ),
      card("Figures of up to the last two hours", figures(FIGURES.map(([title, text]) => [title, text(one.figures)]))),
    ];
  }, refreshing);
  page.show(pageHead(`Loop ${loop}`, h("a", { href: link("loop-health") }, "All loops")), now, history(page, loop));
}

function history(page, loop) {
  const lasted = ({ time, finding }) => duration(seconds(time) - seconds(finding.start));
  const columns = [
    ["Time", ({ time }) => dateTime(time), "date"],
    !loop && ["Loop", (change) => loopLink(change.loop)],
    ["Finding", ({ finding }) => capital(finding.title), "tight"],
    ["Change", (one) => (one.change === "began" ? "Found" : `Ended after ${lasted(one)}`), "tight"],
    ["Explanation", ({ finding }) => finding.explanation],
  ];
  const view = (items) => table("Findings over time", columns, items, { none: "Nothing has been found so far." });
  const options = { limit: 20, changes: ({ events_revision }) => events_revision };
  return card("History", page.paged("loop-health/history", () => ({ loop }), view, options));
}
