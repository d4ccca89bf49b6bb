// The plant's tables as the draft has them, and which of them belong together.

import { get, path } from "../lib/api.js";
import { columnKey, draft, setTable } from "./draft.js";

export const NO_TABLE = { columns: [], rows: [], row_numbers: [] };
const UNIT_TABLES = ["symptoms", "faults", "decisive"];

export function stem(file) {
  return file.replace(/\.(csv|xlsx)$/i, "");
}

export function placeOf({ columns }, column) {
  return columns.map(columnKey).indexOf(columnKey(column));
}

export function cellsOf(table, column) {
  const place = placeOf(table, column);
  return table.rows.map((row) => row[place] ?? "");
}

/** `added` are objects by column. One whose first cell names a row that is there changes that row. */
export function withRows({ columns, rows }, added) {
  const table = structuredClone({ columns, rows: rows.filter((row) => row.some(Boolean)) });
  const [key] = Object.keys(added[0] ?? {});
  const named = new Map(key ? cellsOf(table, key).map((name, place) => [name, table.rows[place]]) : []);
  for (const cells of added) {
    const row = named.get(cells[key]) ?? table.rows[table.rows.push(table.columns.map(() => "")) - 1];
    for (const [column, text] of Object.entries(cells).filter(([, text]) => text)) {
      if (placeOf(table, column) < 0)
        [table.columns, ...table.rows].forEach((one, at) => one.push(at ? "" : column));
      row[placeOf(table, column)] = text;
    }
  }
  return table;
}

/** One for each opening of a view. `load` the files first, and then `get` and `set` them. */
export class PlantTables {
  #status;
  #inForce = new Map();

  constructor(status) {
    this.#status = status;
    this.kept = [...status.setup_tables, ...status.tables];
    [this.tagsFile] = status.setup_tables;
  }

  get files() {
    return [...new Set([this.tagsFile, ...this.#status.tables, ...this.kept, ...Object.keys(draft.tables)])];
  }

  /** The file of a table, named with or without its ending. */
  find(name) {
    return this.files.find((file) => stem(file).toLowerCase() === stem(name).toLowerCase());
  }

  async load(...files) {
    const wanted = files.filter((file) => this.kept.includes(file) && !this.#inForce.has(file));
    const fetched = (file) => get(path`workbench/tables/${file}`, { version: this.#status.version });
    await Promise.all(wanted.map(async (file) => this.#inForce.set(file, await fetched(file))));
    return this;
  }

  inForce(file) {
    return this.#inForce.get(file) ?? NO_TABLE;
  }

  get(file) {
    return file in draft.tables ? (draft.tables[file] ?? NO_TABLE) : this.inForce(file);
  }

  set(file, { columns, rows, saved_into = draft.tables[file]?.saved_into }) {
    const was = this.inForce(file);
    const isSame = JSON.stringify([columns, rows]) === JSON.stringify([was.columns, was.rows]);
    setTable(file, isSame ? undefined : { columns, rows, saved_into });
  }

  /** Puts a proposal's tables into the draft. A table keeps the kind of file that it has. */
  async take(tables) {
    const files = Object.keys(tables).map((name) => this.find(name) ?? name);
    await this.load(...files);
    for (const [place, [name, table]] of Object.entries(tables).entries())
      this.set(files[place], { ...table, saved_into: files[place] === name ? table.saved_into : null });
  }

  /** Such as "symptoms". The table of units may name tables of any name. */
  kindOf(file) {
    if (file === this.tagsFile) return "tags";
    if (stem(file) in this.#status.first_columns) return stem(file);
    const has = (column) => placeOf(this.get(file), column) >= 0;
    return has("symptom") ? "symptoms" : has("when") ? "decisive" : has("fault") ? "faults" : null;
  }

  /** Each set of a symptom table with its faults and decisive rows that has this file. Needs the units. */
  setsWith(file) {
    const units = this.get(this.find("units"));
    const named = UNIT_TABLES.map((column) => cellsOf(units, column));
    const rows = units.rows.map((_, row) => UNIT_TABLES.map((usual, place) => named[place][row] || usual));
    const sets = [...rows, UNIT_TABLES].map(([symptoms, faults, decisive]) => ({
      symptoms: this.find(symptoms),
      faults: this.find(faults),
      // decisive.csv goes with symptoms.csv alone.
      decisive: decisive === "decisive" && stem(symptoms) !== "symptoms" ? undefined : this.find(decisive),
    }));
    return sets.filter((set) => Object.values(set).includes(file));
  }
}
