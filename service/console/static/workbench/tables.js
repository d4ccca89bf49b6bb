// One table of the draft in a grid, with what the check finds and what would change.

import { get, path, send, url } from "../lib/api.js";
import { ask, attempt, toast } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { link } from "../lib/page.js";
import { button, empty, failure, field, fileButton, tabs } from "../lib/widgets.js";
import { bandPreview } from "./band-preview.js";
import { CellHelp } from "./cell-help.js";
import { columnKey, draft, isDirty, onDraft, setTable } from "./draft.js";
import { diffView, lossList, problemList, region } from "./findings.js";
import { Grid } from "./grid.js";
import { cellsOf, NO_TABLE, placeOf, PlantTables, stem } from "./plant-tables.js";
import { inDecisive, inFaults, ownChanges, Renames } from "./renaming.js";

const MOST_TABS = 14;

/** Returns what to show, and what to do once it is shown. */
export async function tablesView(page, status) {
  const verdict = page.params.get("verdict");
  const newRow = verdict && (await get("workbench/draft-row", { verdict }));
  const tables = new PlantTables(status);
  const files = [...new Set([...tables.files, newRow?.file].filter(Boolean))];
  const wanted = newRow?.file ?? tables.find(page.params.get("table") ?? "");
  const file = wanted ?? status.tables[0] ?? files[0];
  const [{ tables: meanings }, setup] = await Promise.all([
    get("workbench/columns"),
    file === tables.tagsFile && get("setup"),
    tables.load(file, tables.find("units"), tables.tagsFile),
  ]);
  await tables.load(...tables.setsWith(file).flatMap(Object.values));

  const names = new Names(tables, file, status.levels, setup);
  const kind = tables.kindOf(file) ?? (newRow && "faults");
  const preview = kind === "symptoms" && bandPreview(page, file);
  const table = tables.get(file) === NO_TABLE ? { columns: ["fault"], rows: [] } : tables.get(file);
  const renames = preview && new Renames(table);
  const grid = new Grid(table, {
    label: file,
    original: tables.inForce(file),
    help: new CellHelp((column) => names.about(column, kind, meanings[kind])),
    known: [...(kind === "faults" ? names.symptoms : []), ...Object.keys(meanings[kind] ?? {})],
    blank: (column) => (kind === "faults" && names.levelsOf(column) ? "*" : ""),
    onChange: (changed) => tables.set(file, changed),
    onSettled: (settled) => renames && renames.since(settled).forEach((one) => carry(one, settled)),
    onRow: (cellOf) => preview && preview.follow(cellOf("symptom")),
  });
  const carry = (rename, settled) => carryRename(rename, { tables, file, grid, names, settled });

  const goTo = (problem) =>
    problem.file === file ? grid.show(problem) : location.assign(linkTo(problem, tables));
  const [picker, findings, changes, notes] = [h("div"), h("div.stack"), h("div.stack"), h("div.row")];
  let sought = page.params.has("row") && {
    row: Number(page.params.get("row")),
    column: page.params.get("column"),
  };
  const draw = () => {
    const { check, isChecked, checkError } = draft;
    const isRemoved = draft.tables[file] === null;
    const title = (name) => (name in draft.tables ? `${name} •` : name);
    render(picker, tablePicker(files, file, title));
    grid.element.hidden = isRemoved;
    render(
      notes,
      isRemoved
        ? [h("p", "The draft removes this table."), button("Keep it", () => keep(page, file))]
        : kind === "faults" && unusedSymptoms(grid, tables.get(file), names),
    );
    if (isChecked || !check) {
      const numbers = file in draft.tables ? check?.row_numbers[file] : tables.inForce(file).row_numbers;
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

  const isKept = tables.kept.includes(file);
  const actions = [
    isKept && h("a.button", { href: url(path`workbench/files/${file}`), download: "" }, "Download"),
    fileButton("Import…", ".csv,.xlsx,.txt", (chosen) => importTable(chosen, file, grid)),
    kind !== "tags" && button("Remove the table", () => (isKept ? setTable(file, null) : keep(page, file))),
    button("Add a table…", () => addTable(status, tables)),
  ];
  const content = [
    region(["Tables", ...actions], picker, notes, grid.element),
    preview,
    h("div.columns", region("Check", findings), region("Changes", changes)),
  ];
  return [content, () => newRow && addDraftRow(page, grid, newRow)];
}

function tablePicker(files, file, title) {
  const to = (name) => link("workbench", { table: name });
  if (files.length <= MOST_TABS)
    return tabs(
      "Tables",
      files.map((name) => [title(name), to(name)]),
      title(file),
    );
  const options = files.map((name) => [title(name), name]);
  return h(
    "div.row",
    field("Table", "table", {
      options,
      value: file,
      onchange: (event) => location.assign(to(event.target.value)),
    }),
  );
}

/** What the cells of one file may name: the draft's tags and devices, and the symptoms that go with it. */
class Names {
  constructor(tables, file, levels, setup) {
    const computed = live.snapshot.schemes.map((scheme) => scheme.output);
    this.tags = [...new Set([...cellsOf(tables.get(tables.tagsFile), "tag"), ...computed])].filter(Boolean);
    const devices = { ...setup?.devices, ...draft.settings.devices };
    this.devices = Object.keys(devices).filter((name) => devices[name]);
    const table = tables.get(tables.setsWith(file)[0]?.symptoms);
    const [names, kinds] = [cellsOf(table, "symptom"), cellsOf(table, "kind")];
    this.symptoms = names.filter(Boolean);
    const decisive = tables.get(tables.setsWith(file)[0]?.decisive);
    const conditions = ["when", "until"].flatMap((column) => cellsOf(decisive, column)).join(" and ");
    const inFormulas = new Set(
      cellsOf(table, "source").flatMap((text, row) =>
        text.split(/[^\p{L}\p{N}_.]+/u).filter((word) => word !== names[row]),
      ),
    );
    /** Those that serve no decisive row and no other symptom. */
    this.idleSymptoms = this.symptoms.filter(
      (name) =>
        !` and ${conditions}`.includes(` and ${name} is `) && !(decisive.rows.length && inFormulas.has(name)),
    );
    const isOptional = cellsOf(table, "optional").map((cell) => /^(y|t|1|on)/i.test(cell));
    const levelsIn = (row) => [
      ...(levels[kinds[row].toLowerCase() || "level"] ?? []),
      ...(isOptional[row] ? ["absent"] : []),
    ];
    const byKey = new Map(names.map((name, row) => [columnKey(name), levelsIn(row)]));
    this.levelsOf = (symptom) => byKey.get(columnKey(symptom));
  }

  about(column, kind, meanings) {
    const levels = kind === "faults" && this.levelsOf(column);
    if (levels) return { help: "The levels that this symptom has with the fault. * means any.", levels };
    const about = meanings?.[columnKey(column)];
    const names = { device: this.devices, condition: this.symptoms }[about?.offers] ?? this.tags;
    return about && { ...about, names, levelsOf: this.levelsOf };
  }
}

function carryRename(rename, { tables, file, grid, names, settled }) {
  const isTag = (name) => names.tags.some((tag) => tag.toLowerCase() === name.toLowerCase());
  grid.setCells(ownChanges(settled, rename, isTag));
  const sets = tables.setsWith(file);
  const changed = [];
  for (const [part, renamed] of Object.entries({ faults: inFaults, decisive: inDecisive })) {
    for (const other of new Set(sets.map((set) => set[part]).filter(Boolean))) {
      const [before, after] = [tables.get(other), renamed(tables.get(other), rename)];
      if (JSON.stringify(before) === JSON.stringify(after)) continue;
      tables.set(other, after);
      changed.push(other);
    }
  }
  if (changed.length) toast(`${rename.from} is now ${rename.to} in ${changed.join(" and ")} too.`);
}

function unusedSymptoms(grid, table, names) {
  const missing = names.idleSymptoms.filter((symptom) => placeOf(table, symptom) < 0);
  const more = missing.length > 5 ? ` and ${missing.length - 5} more` : "";
  return (
    missing.length > 0 && [
      h("p.note", `This table has no column for ${missing.slice(0, 5).join(", ")}${more}.`),
      button("Add the missing columns", () => grid.addColumns(missing, "description")),
    ]
  );
}

/** Where a problem is mended. */
export function linkTo({ file, row, column }, tables) {
  return link("workbench", tables.find(file) ? { table: file, row, column } : { view: "setup" });
}

function keep(page, file) {
  setTable(file, undefined);
  page.reopen();
}

function addDraftRow(page, grid, { file, cells }) {
  page.remember({ table: file });
  const names = cellsOf(draft.tables[file] ?? NO_TABLE, "fault");
  let fault = cells.fault;
  while (names.includes(fault)) fault = fault.replace(/\d+$/, (number) => Number(number) + 1);
  grid.addRow({ ...cells, fault });
  toast("The episode is a row of your draft. Name it, then backtest and activate it.");
}

export function checkFailure(error) {
  const away = "The service does not answer. The draft stays in this tab, and is checked when it is back.";
  return failure(error.status === 0 ? { message: away } : error);
}

export function findingsOf({ problems, losses }, goTo) {
  return [problemList(problems, goTo) || empty("No errors or warnings."), lossList(losses)];
}

/** The cells of a file that the user has chosen, or nothing if it cannot be read. */
export async function readTable(chosen) {
  const body = new FormData();
  body.append("file", chosen);
  let table;
  await attempt(async () => (table = await send("POST", "workbench/read", body)));
  return table;
}

async function importTable(chosen, file, grid) {
  const table = await readTable(chosen);
  if (!table) return;
  const question = { title: `Take this as ${file}?`, body: problemList(table.warnings), confirm: "Take it" };
  if (!table.warnings.length || (await ask({ ...question, action() {} }))) grid.replace(table);
}

async function addTable({ first_columns }, tables) {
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
      const named = name.trim() || kind;
      file = stem(named) === named ? `${named}.csv` : named;
      if (tables.find(file)) throw new Error("The plant has that table.");
      setTable(file, { columns: first_columns[kind], rows: [first_columns[kind].map(() => "")] });
    },
  });
  if (isAdded) location.assign(link("workbench", { table: file }));
}
