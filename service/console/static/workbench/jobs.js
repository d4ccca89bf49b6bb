// What backtests, learning and calibrating share: a form that starts a job, and the view that follows it.

import { get, path, send } from "../lib/api.js";
import { attempt } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { now } from "../lib/live.js";
import { button, choices, failure, field } from "../lib/widgets.js";
import { fieldTime, timeField } from "../parts/time-range.js";
import { draft, draftBody, recall, remember } from "./draft.js";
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
};

/** Follows this tab's last job of a kind. `doneView(run, route)` shows its result; `start(run)` follows another. */
export function jobView(page, kind, doneView) {
  let id = recall(kind);
  let isRunning = true;
  const forgotten = (error) => {
    if (error.status !== 404) throw error;
    remember(kind, (id = null));
  };
  const result = page.loaded(
    async () => {
      const route = id && path`workbench/${kind}/${id}`;
      const run = route && (await get(route).catch(forgotten));
      isRunning = run?.state === "running";
      return run && (run.summary ? doneView(run, route) : unfinishedView(run, route));
    },
    { changes: (snapshot) => (isRunning ? snapshot.time : draft.check?.version), everyMs: 400 },
  );
  result.start = (run) => {
    remember(kind, (id = run.id));
    result.reload();
  };
  return result;
}

function unfinishedView({ state, source, progress, problems }, route) {
  if (state !== "running")
    return region(
      state === "failed" ? "It failed" : "It was cancelled",
      h("div", { role: "alert" }, problemList(problems)),
    );
  const cancel = button("Cancel", () => attempt(() => send("DELETE", route)));
  const bar = h("progress", { value: progress || null, "aria-label": "Progress" });
  return h("div.fill.live", region([`Working on ${source}`, cancel], bar));
}

/** The choice between stored history and an upload. `more` are further fields for reading a file. */
export function sourceFields(label, { more, multiple = false, onChoice } = {}) {
  const picker = h("div");
  const parts = {
    history: h(
      "fieldset.row.fields",
      timeField("From", "start", now() - USUAL_SPAN_S, { required: true }),
      timeField("To (empty for now)", "end", null),
    ),
    recording: h(
      "fieldset.stack",
      field("Recording (CSV, xlsx, zip and others)", "recording", { type: "file", required: true, multiple }),
      h(
        "details",
        h("summary", "Reading the file (needed only when a message asks)"),
        h(
          "div.options",
          Object.entries(READING).map(([name, text]) => field(text, name)),
          more,
        ),
      ),
    ),
  };
  const choose = (source) => {
    for (const [name, part] of Object.entries(parts)) part.hidden = part.disabled = name !== source;
    render(picker, choices(label, SOURCES, source, choose));
    onChoice?.(source);
  };
  choose("history");
  return [picker, Object.values(parts)];
}

/** Sends its fields and the draft to `workbench/KIND`. A text area gives a value for each line. */
export function jobForm(kind, onStarted, ...fields) {
  const problem = h("div");
  let isBusy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    render(problem, h("p", { role: "status" }, "Sending…"));
    try {
      onStarted(await send("POST", `workbench/${kind}`, bodyOf(event.currentTarget)));
      render(problem);
    } catch (error) {
      render(problem, failure(error));
    } finally {
      isBusy = false;
    }
  }

  return h("form.stack", { onsubmit }, fields, problem);
}

function bodyOf(form) {
  const body = new FormData();
  body.append("draft", JSON.stringify(draftBody()));
  for (const [name, value] of new FormData(form)) {
    if (value instanceof File ? !value.name : !value.trim()) continue;
    if (/^(fault_)?(start|end)$/.test(name)) body.append(name, fieldTime(value));
    else if (value instanceof File) body.append(name, value);
    else value.match(/[^\r\n]+/g).forEach((line) => body.append(name, line));
  }
  return body;
}
