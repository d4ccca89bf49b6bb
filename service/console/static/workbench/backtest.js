// Runs the draft beside the tables in force, on stored history or on a recording.

import { url } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, dateTime, seconds } from "../lib/format.js";
import { live } from "../lib/live.js";
import { card, field, table } from "../lib/widgets.js";
import { STATES, verdictName } from "../parts/verdicts.js";
import { draft, isDirty } from "./draft.js";
import { problemList, region } from "./findings.js";
import { jobForm, jobView, sourceFields } from "./jobs.js";

export function backtestView(page) {
  const result = jobView(page, "backtests", resultView);
  const units = live.plant.units;
  const more = [
    field("Label column", "label_column"),
    field("Map: a TAG=COLUMN on each line", "map", { rows: 2 }),
  ];
  const form = jobForm(
    "backtests",
    result.start,
    !isDirty() && h("p.note", "There is no draft, so this tests the tables in force."),
    sourceFields("What to test on", { more }),
    h(
      "div.row.fields",
      field("Labels (optional): a table of start, end and fault", "labels", { type: "file" }),
      field("Time zone of the files", "timezone", { placeholder: "UTC" }),
      units.length > 1 &&
        field("Unit", "unit", { options: [["All", ""], ...units.map((unit) => [unit, unit])] }),
      h("button.primary", "Run the backtest"),
    ),
  );
  return [[region("Backtest", form), result]];
}

function resultView({ source, problems, summary, active_version, draft_version }, route) {
  const isOld = draft.check && (draft.check.version !== draft_version || draft.check.base !== active_version);
  const extent = `${dateTime(summary.start)} to ${dateTime(summary.end)}, ${count(summary.rows, "scan")}`;
  return [
    region(
      [
        `Result on ${source}`,
        h("a.button", { href: url(`${route}/report`), download: "" }, "Download the report"),
      ],
      isOld && h("p.caution.tone-medium", "The tables have changed since this backtest. Run it again."),
      h(
        "div",
        { role: "status" },
        summary.findings.map((text, place) => h("p", place ? text : h("strong", text))),
      ),
      h("p.note", `${extent}. Active: ${active_version}. Draft: ${draft_version}.`),
      problemList(problems),
      timeline(summary),
    ),
    summary.sections.map(section),
  ];
}

function timeline({ start, end, timeline: lanes }) {
  const share = (time) => (seconds(time) - seconds(start)) / (seconds(end) - seconds(start) || 1);
  const hasManyUnits = lanes.some((lane) => lane.unit !== lanes[0].unit);
  const bar = (episode) =>
    h(
      "span.episode",
      {
        class: `is-${episode.state}`,
        title: `${verdictName(episode)} from ${dateTime(episode.start)}`,
        vars: { from: share(episode.start), to: share(episode.end) },
      },
      h("span", verdictName(episode)),
    );
  const lane = ({ unit, side, episodes }) => [
    h("span", hasManyUnits ? `${unit}, ${side}` : side),
    h("div.lane", episodes.map(bar)),
  ];
  const key = ([state, text]) => h("span.status", h("span.episode", { class: `is-${state}` }), text);
  return [
    h(
      "div.lanes",
      { role: "img", "aria-label": "Timeline. The tables below say the same." },
      lanes.map(lane),
    ),
    h("p.row.note.lane-key", Object.entries(STATES).map(key)),
  ];
}

function section({ title, caption, columns, rows, more_rows }) {
  return card(
    title,
    caption && h("p.note", caption),
    table(
      title,
      columns.map((name, place) => [name, (row) => row[place]]),
      rows,
      { none: "None." },
    ),
    more_rows > 0 && h("p.note", `The report has ${count(more_rows, "more row")}.`),
  );
}
