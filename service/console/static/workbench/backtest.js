// Runs the draft beside the tables in force, on stored history or on a recording.

import { get, path, send, url } from "../lib/api.js";
import { attempt } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { count, dateTime, seconds } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { button, card, choices, failure, field, table } from "../lib/widgets.js";
import { fieldTime, timeField } from "../parts/time-range.js";
import { STATES, verdictName } from "../parts/verdicts.js";
import { draft, draftBody, isDirty, recall, remember } from "./draft.js";
import { problemList, region } from "./findings.js";

const USUAL_SPAN_S = 8 * 3600;
const SOURCES = [
  ["Stored history", "history"],
  ["A recording", "recording"],
];
const READING = {
  date_order: "Date order: dmy, mdy or ymd",
  decimal: "Decimal mark: point or comma",
  encoding: "Encoding",
  separator: "Separator",
  sheet: "Sheet, or file in a zip",
  time_column: "Time column",
  source_column: "Source column, or none",
  time_format: "Time format",
  time_unit: "Time unit",
  recording_start: "Start, if it has no dates",
  period: "Period in seconds",
  hold: "Hold in seconds",
  good_quality: "Good quality",
  label_column: "Label column",
};

export function backtestView(page) {
  let id = recall("backtest");
  let isRunning = true;
  const result = page.loaded(
    async () => {
      const run = id && (await get(path`workbench/backtests/${id}`).catch(forgotten));
      isRunning = run?.state === "running";
      return run && runView(run);
    },
    { changes: (snapshot) => (isRunning ? snapshot.time : draft.check?.version), everyMs: 400 },
  );
  function forgotten(error) {
    if (error.status !== 404) throw error;
    remember("backtest", (id = null));
  }
  const form = backtestForm((run) => {
    remember("backtest", (id = run.id));
    result.reload();
  });
  return [[region("Backtest", form), result]];
}

function backtestForm(onStarted) {
  const [picker, problem] = [h("div"), h("div")];
  const parts = {
    history: h(
      "fieldset.row.fields",
      timeField("From", "start", now() - USUAL_SPAN_S, { required: true }),
      timeField("To (empty for now)", "end", null),
    ),
    recording: h(
      "fieldset.stack",
      field("Recording (CSV, xlsx, zip and others)", "recording", { type: "file", required: true }),
      h(
        "details",
        h("summary", "Reading the file (needed only when a message asks)"),
        h(
          "div.options",
          Object.entries(READING).map(([name, label]) => field(label, name)),
          field("Map: a TAG=COLUMN on each line", "map", { rows: 2 }),
        ),
      ),
    ),
  };
  const choose = (source) => {
    for (const [name, part] of Object.entries(parts)) part.hidden = part.disabled = name !== source;
    render(picker, choices("What to test on", SOURCES, source, choose));
  };
  choose("history");
  const units = live.plant.units;
  let isBusy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    render(problem, h("p", { role: "status" }, "Sending…"));
    try {
      onStarted(await send("POST", "workbench/backtests", bodyOf(event.currentTarget)));
      render(problem);
    } catch (error) {
      render(problem, failure(error));
    } finally {
      isBusy = false;
    }
  }

  return h(
    "form.stack",
    { onsubmit },
    !isDirty() && h("p.note", "There is no draft, so this tests the tables in force."),
    picker,
    Object.values(parts),
    h(
      "div.row.fields",
      field("Labels (optional): a table of start, end and fault", "labels", { type: "file" }),
      field("Time zone of the files", "timezone", { placeholder: "UTC" }),
      units.length > 1 &&
        field("Unit", "unit", { options: [["All", ""], ...units.map((unit) => [unit, unit])] }),
      h("button.primary", "Run the backtest"),
    ),
    problem,
  );
}

function bodyOf(form) {
  const body = new FormData();
  body.append("draft", JSON.stringify(draftBody()));
  for (const [name, value] of new FormData(form)) {
    if (value instanceof File ? !value.name : !value.trim()) continue;
    if (name === "start" || name === "end") body.append(name, fieldTime(value));
    else if (name === "map") value.match(/[^\r\n]+/g).forEach((pair) => body.append(name, pair));
    else body.append(name, value);
  }
  return body;
}

function runView({ id, state, source, progress, problems, summary, active_version, draft_version }) {
  const route = path`workbench/backtests/${id}`;
  if (state === "running") {
    const cancel = button("Cancel", () => attempt(() => send("DELETE", route)));
    const bar = h("progress", { value: progress || null, "aria-label": "Progress" });
    return h("div.fill.live", region([`Testing on ${source}`, cancel], bar));
  }
  if (!summary) {
    const title = state === "failed" ? "The backtest failed" : "The backtest was cancelled";
    return region(title, h("div", { role: "alert" }, problemList(problems)));
  }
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
