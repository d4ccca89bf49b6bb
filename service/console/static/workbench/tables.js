// One table of the draft in a grid, with what the check finds and what would change.

import { get, path, send, url } from "../lib/api.js";
import { ask, attempt, toast } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { link } from "../lib/page.js";
import { button, empty, failure, field, tabs } from "../lib/widgets.js";
import { columnKey, draft, isDirty, onDraft, setTable } from "./draft.js";
import { diffView, lossList, problemList, region } from "./findings.js";
import { Grid } from "./grid.js";

const NO_TABLE = { columns: [], rows: [], row_numbers: [] };

/** Returns what to show, and what to do once it is shown. */
export async function tablesView(page, status) {
  const verdict = page.params.get("verdict");
  const newRow = verdict && (await get("workbench/draft-row", { verdict }));
  const files = [...new Set([...status.tables, ...Object.keys(draft.tables), newRow?.file].filter(Boolean))];
  const wanted = newRow?.file ?? page.params.get("table");
  const file = files.includes(wanted) ? wanted : files[0];
  const adding = button("Add a table…", () => addTable(status, files));
  if (!file) return [region(["Tables", adding], empty("This plant has no rule tables yet."))];

  const inForce = (name) =>
    status.tables.includes(name)
      ? get(path`workbench/tables/${name}`, { version: status.version })
      : NO_TABLE;
  const original = await inForce(file);
  const symptomsFile = files.find((name) => /^symptoms\./.test(name));
  const symptoms = draft.tables[symptomsFile] ?? (await inForce(symptomsFile));
  const isSame = (table) =>
    JSON.stringify([table.columns, table.rows]) === JSON.stringify([original.columns, original.rows]);
  const grid = new Grid(
    draft.tables[file] ?? (original === NO_TABLE ? { columns: ["fault"], rows: [] } : original),
    {
      label: file,
      original,
      onChange: (table) => setTable(file, isSame(table) ? undefined : table),
      hint: (column) => (file === symptomsFile ? null : levelsHint(symptoms, column, status.levels)),
    },
  );

  const goTo = (problem) =>
    problem.file === file
      ? grid.show(problem)
      : location.assign(link("workbench", { table: problem.file, row: problem.row, column: problem.column }));
  const [picker, findings, changes, removal] = [h("div"), h("div.stack"), h("div.stack"), h("div.row")];
  let sought = page.params.has("row") && {
    row: Number(page.params.get("row")),
    column: page.params.get("column"),
  };
  const draw = () => {
    const { check, isChecked, checkError } = draft;
    const isRemoved = draft.tables[file] === null;
    const title = (name) => (name in draft.tables ? `${name} •` : name);
    render(
      picker,
      tabs(
        "Tables",
        files.map((name) => [title(name), link("workbench", { table: name })]),
        title(file),
      ),
    );
    grid.element.hidden = isRemoved;
    render(
      removal,
      isRemoved && [h("p", "The draft removes this table."), button("Keep it", () => keep(page, file))],
    );
    if (isChecked || !check) {
      const numbers = file in draft.tables ? check?.row_numbers[file] : original.row_numbers;
      grid.mark(numbers, check?.problems.filter((problem) => problem.file === file) ?? []);
    }
    if (isChecked && sought) grid.show(sought);
    sought &&= !isChecked && sought;
    render(
      findings,
      checkError ? checkFailure(checkError) : check ? findingsOf(check, goTo) : empty("Checking…"),
    );
    render(changes, diffView(isDirty() ? (check?.diff ?? []) : [], "Edit a cell to begin a draft."));
  };
  onDraft(draw, page.signal);
  draw();

  const isKept = status.tables.includes(file);
  const actions = [
    isKept && h("a.button", { href: url(path`workbench/files/${file}`), download: "" }, "Download"),
    importButton(file, grid),
    button("Remove the table", () => (isKept ? setTable(file, null) : keep(page, file))),
    adding,
  ];
  const content = [
    region(["Tables", ...actions], picker, removal, grid.element),
    h("div.columns", region("Check", findings), region("Changes", changes)),
  ];
  return [content, () => newRow && addDraftRow(page, grid, newRow)];
}

function keep(page, file) {
  setTable(file, undefined);
  page.reopen();
}

function addDraftRow(page, grid, { file, cells }) {
  page.remember({ table: file });
  const table = draft.tables[file];
  const names = table?.rows.map((row) => row[table.columns.map(columnKey).indexOf("fault")]) ?? [];
  let fault = cells.fault;
  while (names.includes(fault)) fault = fault.replace(/\d+$/, (number) => Number(number) + 1);
  grid.addRow({ ...cells, fault }, "*");
  toast("The episode is a row of your draft. Name it, then backtest and activate it.");
}

function checkFailure(error) {
  const away = "The service does not answer. The draft stays in this tab, and is checked when it is back.";
  return failure(error.status === 0 ? { message: away } : error);
}

function findingsOf({ problems, losses }, goTo) {
  return [problemList(problems, goTo) || empty("No errors or warnings."), lossList(losses)];
}

function levelsHint({ columns, rows }, column, levels) {
  const [name, kind] = ["symptom", "kind"].map((key) => columns.map(columnKey).indexOf(key));
  const symptom = rows.find((row) => columnKey(row[name] ?? "") === columnKey(column));
  const known = symptom && levels[symptom[kind]?.toLowerCase() || "level"];
  return known && `${column} may be ${known.join(", ")}; several joined by |; or * for any.`;
}

function importButton(file, grid) {
  const chooser = h("input", { type: "file", accept: ".csv,.xlsx,.txt", hidden: true });
  chooser.onchange = async () => {
    const body = new FormData();
    body.append("file", chooser.files[0]);
    chooser.value = "";
    let table;
    if (!(await attempt(async () => (table = await send("POST", "workbench/read", body))))) return;
    const question = {
      title: `Take this as ${file}?`,
      body: problemList(table.warnings),
      confirm: "Take it",
    };
    if (!table.warnings.length || (await ask({ ...question, action() {} }))) grid.replace(table);
  };
  return [chooser, button("Import…", () => chooser.click())];
}

async function addTable({ first_columns }, files) {
  let file;
  const isAdded = await ask({
    title: "Add a table",
    body: [
      field("Kind", "kind", { options: Object.keys(first_columns).map((kind) => [kind, kind]) }),
      field("Name (optional)", "name", {
        hint: "Only for symptoms or faults that the table of units names.",
      }),
    ],
    confirm: "Add",
    action: ({ kind, name }) => {
      const stem = (text) => text.replace(/\.(csv|xlsx)$/i, "");
      const named = name.trim() || kind;
      file = stem(named) === named ? `${named}.csv` : named;
      if (files.some((other) => columnKey(stem(other)) === columnKey(stem(file))))
        throw new Error("The plant has that table.");
      setTable(file, { columns: first_columns[kind], rows: [first_columns[kind].map(() => "")] });
    },
  });
  if (isAdded) location.assign(link("workbench", { table: file }));
}
