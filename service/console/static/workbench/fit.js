// Learns rules from data, or calibrates the present ones. The result goes into the draft, and no further.

import { url } from "../lib/api.js";
import { attempt, toast } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { status as marked } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { button, choices, field, table } from "../lib/widgets.js";
import { timeField } from "../parts/time-range.js";
import { draft } from "./draft.js";
import { problemList, region } from "./findings.js";
import { jobForm, jobView, sourceFields } from "./jobs.js";
import { PlantTables } from "./plant-tables.js";

const METHODS = {
  learn: [
    "Learn new rules",
    "Writes symptoms and faults from the data, in place of those that the main unit has.",
    "Learn",
  ],
  calibrate: [
    "Calibrate the rules",
    "Keeps the rules and their meaning, and fits their nominal values and tolerances to this plant.",
    "Calibrate",
  ],
};
const CELL_COLUMNS = [
  ["Of", (cell) => cell.subject],
  ["Column", (cell) => cell.column],
  ["Old", (cell) => cell.old || "(empty)"],
  ["New", (cell) => cell.new || "(empty)"],
];

export function fitView(page, status) {
  const result = jobView(page, "fits", (run, route) => fittedView(run, route, status));
  return [[region("Learn or calibrate", fitForm(result.start)), result]];
}

function fitForm(onStarted) {
  const [picker, submit, faults] = [h("div.stack"), h("button.primary"), h("div.stack")];
  let source;
  const onChoice = (chosen) => {
    source = chosen;
    faults.replaceChildren();
  };
  const learning = h(
    "fieldset.stack",
    h("h3", "Known faults (optional)"),
    h("p.note", "Each becomes a row that names it. Without any, trouble is found and shown as unknown."),
    faults,
    h(
      "div.row",
      button("Add a known fault", () => faults.append(faultFields(source))),
    ),
    h(
      "label.check",
      h("input", { type: "checkbox", name: "closures", value: "true" }),
      "Also use the alarms that operators have closed",
    ),
    h(
      "details",
      h("summary", "Correcting what it found"),
      h(
        "div.options",
        field("Conditions, such as load or weather", "condition", { rows: 2, hint: "A tag on each line" }),
        field("Tags to leave out", "ignore", { rows: 2, hint: "A tag on each line" }),
        field("The plant runs while", "running", { hint: "Such as speed > 100" }),
      ),
    ),
  );
  const choose = (method) => {
    const [, about, verb] = METHODS[method];
    const options = Object.entries(METHODS).map(([name, [text]]) => [text, name]);
    render(
      picker,
      h("div", choices("Method", options, method, choose)),
      h("p.note", about),
      h("input", { type: "hidden", name: "method", value: method }),
    );
    render(submit, verb);
    learning.hidden = learning.disabled = method !== "learn";
  };
  const draftsRules = Object.keys(draft.tables).some((file) => /symptoms|units/.test(file));
  choose(live.plant.units.length || draftsRules ? "calibrate" : "learn");
  return jobForm(
    "fits",
    onStarted,
    picker,
    h("h3", "When the plant was healthy"),
    h("p.note", "Cover every load that it usually runs at. A fault in this data would count as normal."),
    sourceFields("What to use", {
      multiple: true,
      onChoice,
      more: field("Time zone of the files", "timezone", { placeholder: "UTC" }),
    }),
    learning,
    h("div.row", submit),
  );
}

function faultFields(source) {
  const required = { required: true };
  const data =
    source === "history"
      ? [
          timeField("It began", "fault_start", null, required),
          timeField("It ended", "fault_end", null, required),
        ]
      : field("Its recording", "fault_recording", { type: "file", ...required });
  const remove = button("Remove", (event) => event.currentTarget.parentElement.remove());
  return h("div.row.fields", field("The fault's name", "fault", required), data, remove);
}

function fittedView({ source, problems, summary, draft_version }, route, status) {
  const { tables, notes, cells, has_report } = summary;
  const files = Object.keys(tables);
  const take = async () => {
    await new PlantTables(status).take(tables);
    toast("The tables are in your draft. Review them, backtest the draft, and activate it.");
    location.assign(link("workbench", { table: files.find((file) => /symptoms/.test(file)) ?? files[0] }));
  };
  const isOld = draft.check && draft.check.version !== draft_version;
  return region(
    [
      `Result from ${source}`,
      has_report && h("a.button", { href: url(`${route}/report`), download: "" }, "Download the report"),
      files.length > 0 && button("Take it into my draft", () => attempt(take), { class: "primary" }),
    ],
    h("p", { role: "status" }, files.length ? `It changes ${files.join(", ")}.` : "It changes nothing."),
    isOld &&
      h(
        "p.caution.tone-medium",
        "The tables have changed since. Taking this replaces those files in your draft.",
      ),
    problemList(problems),
    cells.length > 0 && table("Old against new", CELL_COLUMNS, cells),
    h(
      "ul.findings.notes",
      notes.map(({ text, is_warning }) => h("li", h("p", is_warning ? marked("watch", text) : text))),
    ),
  );
}
