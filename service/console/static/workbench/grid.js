// A table of text cells, edited as in a spreadsheet.

import { ask } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { button, field } from "../lib/widgets.js";
import { columnKey } from "./draft.js";

const ROWS_SHOWN = 50;
const MOST_UNDONE = 50;

export class Grid {
  #table;
  #options;
  #before = [];
  #at = { row: 0, column: 0 };
  #isEditing = false;
  #first = 0;
  #numbers = [];
  #problems = [];
  #original;
  #body = h("div.scroller.grid");
  #tools = h("div.row");

  /**
   * `options` has `label`, `original` (the table in force), `help` (a CellHelp), the `known` columns, and
   * `blank(column)` for a new cell. `onChange(table)` follows each key, `onSettled(table)` each finished edit,
   * and `onRow(cellOf)` each move to a row.
   */
  constructor({ columns, rows }, options) {
    this.#table = structuredClone({ columns, rows });
    this.#options = options;
    this.#original = rowsByName(options.original);
    this.element = h("div.stack", this.#body, options.help.element, this.#tools);
    this.#body.addEventListener("focusin", (event) => this.#onFocus(event.target));
    this.#body.addEventListener("input", (event) => this.#onInput(event.target));
    this.#body.addEventListener("change", () => this.#settle());
    this.#body.addEventListener("keydown", (event) => this.#onKey(event));
    this.#body.addEventListener("paste", (event) => this.#onPaste(event));
    this.#draw();
  }

  /** `numbers` are the rows' places in the file, by which `problems` name them. */
  mark(numbers, problems) {
    [this.#numbers, this.#problems] = [numbers ?? [], problems];
    this.#annotate();
  }

  /** Goes to the cell that a problem is about. */
  show({ row, column }) {
    this.focus(Math.max(this.#numbers.indexOf(row), 0), Math.max(this.#column(column ?? ""), 0));
  }

  focus(row, column) {
    const { rows, columns } = this.#table;
    row = Math.max(0, Math.min(row, rows.length - 1));
    column = Math.max(0, Math.min(column, columns.length - 1));
    if (row < this.#first || row >= this.#first + ROWS_SHOWN) {
      this.#first = row - (row % ROWS_SHOWN);
      this.#draw();
    }
    const cell = this.#body.querySelector(`[data-row="${row}"][data-column="${column}"]`);
    (cell ?? this.#tools.querySelector("button")).focus();
    cell?.select();
  }

  /** `cells` is by column. A column that the table lacks is added. */
  addRow(cells) {
    this.#change(({ columns, rows }) => {
      this.#widen(Object.keys(cells));
      rows.push(columns.map(this.#options.blank));
      for (const [name, text] of Object.entries(cells)) rows.at(-1)[this.#column(name)] = text;
      return [rows.length - 1, this.#column(Object.keys(cells)[0])];
    });
  }

  /** In front of the column `before`, if there is one. */
  addColumns(names, before) {
    this.#change(() => this.#widen(names, this.#column(before)));
  }

  /** [[row, column's name, text], ...], as part of the edit just made. The focus stays where it is. */
  setCells(cells) {
    const width = this.#table.columns.length;
    this.#widen(cells.map(([, name]) => name));
    for (const [row, name, text] of cells) {
      const column = this.#column(name);
      this.#table.rows[row][column] = text;
      const input = this.#body.querySelector(`[data-row="${row}"][data-column="${column}"]`);
      if (input) input.value = text;
    }
    if (cells.length) this.#options.onChange(this.#table);
    if (this.#table.columns.length === width) return this.#annotate();
    // Later, since the browser may be in the middle of moving the focus.
    setTimeout(() => {
      const hadFocus = this.#body.contains(document.activeElement);
      this.#draw();
      if (hadFocus) this.focus(this.#at.row, this.#at.column);
    });
  }

  #widen(names, place = -1) {
    const { columns, rows } = this.#table;
    const added = [...new Set(names)].filter((name) => this.#column(name) < 0);
    const at = place < 0 ? columns.length : place;
    columns.splice(at, 0, ...added);
    rows.forEach((row) => row.splice(at, 0, ...added.map(this.#options.blank)));
  }

  replace({ columns, rows }) {
    this.#change((table) => void Object.assign(table, structuredClone({ columns, rows })));
  }

  #column(name) {
    return this.#table.columns.map(columnKey).indexOf(columnKey(name));
  }

  #keep() {
    this.#before = [...this.#before.slice(1 - MOST_UNDONE), JSON.stringify(this.#table)];
  }

  /** `edit` may return the cell to go to. */
  #change(edit, isUndoable = true) {
    if (isUndoable) this.#keep();
    const place = edit(this.#table);
    [this.#numbers, this.#problems] = [[], []];
    if (this.#first >= this.#table.rows.length) this.#first = 0;
    this.#draw();
    this.#options.onChange(this.#table);
    this.#settle();
    this.focus(...(place ?? [this.#at.row, this.#at.column]));
  }

  #draw() {
    const { columns, rows } = this.#table;
    const shown = rows.slice(this.#first, this.#first + ROWS_SHOWN);
    const width = (name, column) =>
      Math.min(44, Math.max(5, name.length, ...shown.map((row) => letters(row[column]))));
    const head = (name, column) => h("th", { scope: "col", vars: { letters: width(name, column) } }, name);
    const cell = (row) => (value, column) =>
      h("td", h("input", { value, "data-row": row, "data-column": column, spellcheck: "false" }));
    const line = (cells, place) => h("tr", h("th", { scope: "row" }), cells.map(cell(this.#first + place)));
    const { scrollLeft } = this.#body;
    this.#body.replaceChildren(
      h(
        "table",
        { "aria-label": this.#options.label },
        h("thead", h("tr", h("th", { scope: "col" }, "Row"), columns.map(head))),
        h("tbody", shown.map(line)),
      ),
    );
    this.#body.scrollLeft = scrollLeft;
    this.#body.tabIndex = rows.length ? -1 : 0;
    this.#annotate();
    this.#drawTools();
  }

  #annotate() {
    const { columns, rows } = this.#table;
    const keys = columns.map(columnKey);
    for (const [place, line] of [...this.#body.querySelectorAll("tbody tr")].entries()) {
      const cells = rows[this.#first + place];
      const number = this.#numbers[this.#first + place];
      const was = this.#original.get(cells[0]) ?? [{}];
      const own = this.#problems.filter((problem) => number && problem.row === number);
      line.firstChild.textContent = number ?? "·";
      for (const [column, input] of line.querySelectorAll("input").entries()) {
        const here = own.filter((one) => Math.max(keys.indexOf(columnKey(one.column ?? "")), 0) === column);
        input.ariaLabel = `${columns[column]}, ${number ? `row ${number}` : cells[0] || "new row"}`;
        input.ariaInvalid = here.some((problem) => problem.severity === "error") ? "true" : null;
        input.title = here.map((problem) => `${problem.message}. ${problem.remedy}`).join("\n");
        input.classList.toggle("warned", here.length > 0);
        input.classList.toggle("edited", !was.some((old) => (old[keys[column]] ?? "") === cells[column]));
      }
    }
  }

  #drawTools() {
    const { columns, rows } = this.#table;
    const none = { disabled: !rows.length };
    const insert = (make) => () =>
      this.#change(() => {
        const place = Math.min(this.#at.row + 1, rows.length);
        rows.splice(place, 0, make());
        return [place, 0];
      });
    const undo = () =>
      this.#change((table) => void Object.assign(table, JSON.parse(this.#before.pop())), false);
    const last = Math.min(rows.length, this.#first + ROWS_SHOWN);
    render(
      this.#tools,
      button(
        "Add a row",
        insert(() => columns.map(this.#options.blank)),
      ),
      button(
        "Copy the row",
        insert(() => [...rows[this.#at.row]]),
        none,
      ),
      button("Remove the row", () => this.#change(() => void rows.splice(this.#at.row, 1)), none),
      button("Columns…", () => this.#askColumns()),
      button("Undo", undo, { disabled: !this.#before.length }),
      rows.length > ROWS_SHOWN && [
        h("span.note", `${this.#first + 1} to ${last} of ${count(rows.length, "row")}`),
        button("Earlier", () => this.focus(this.#first - ROWS_SHOWN, 0), { disabled: !this.#first }),
        button("Later", () => this.focus(last, 0), { disabled: last === rows.length }),
        h("input", {
          type: "search",
          "aria-label": "Find the next row with",
          placeholder: "Find, then Enter",
          onkeydown: (event) => event.key === "Enter" && this.#find(event.currentTarget.value),
        }),
      ],
    );
  }

  #find(text) {
    const { rows } = this.#table;
    for (let step = 1; step <= rows.length; step++) {
      const row = (this.#at.row + step) % rows.length;
      const column = rows[row].findIndex((cell) => cell.toLowerCase().includes(text.toLowerCase()));
      if (column >= 0) return this.focus(row, column);
    }
    this.#options.help.say(`No cell holds "${text}".`);
  }

  async #askColumns() {
    const { columns, rows } = this.#table;
    const unused = this.#options.known.filter((name) => this.#column(name) < 0);
    let given;
    const isDone = await ask({
      title: "Columns",
      body: [
        field("Add a column named", "added", { list: "known-columns" }),
        h(
          "datalist",
          { id: "known-columns" },
          unused.map((value) => h("option", { value })),
        ),
        field("Fill it with", "filling", { hint: "A symptom's column is filled with * if this is empty." }),
        field("Remove the column", "removed", {
          options: [["None", ""], ...columns.map((name) => [name, name])],
        }),
      ],
      confirm: "Change the columns",
      action: (values) => {
        given = { ...values, added: values.added.trim() };
        if (given.added && this.#column(given.added) >= 0) throw new Error("The table has that column.");
        if (given.removed && !given.added && columns.length === 1) throw new Error("A table needs a column.");
      },
    });
    if (!isDone) return;
    this.#change(() => {
      const removed = columns.indexOf(given.removed);
      if (removed >= 0) [columns, ...rows].forEach((row) => row.splice(removed, 1));
      if (!given.added) return undefined;
      columns.push(given.added);
      rows.forEach((row) => row.push(given.filling || this.#options.blank(given.added)));
      return [0, columns.length - 1];
    });
  }

  #onFocus(input) {
    const { dataset } = input;
    if (!dataset.row) return;
    this.#at = { row: Number(dataset.row), column: Number(dataset.column) };
    this.#isEditing = false;
    this.#body.querySelector("tr.current")?.classList.remove("current");
    this.#body.querySelectorAll("tbody tr")[this.#at.row - this.#first].classList.add("current");
    this.#options.help.show(input, this.#table.columns[this.#at.column]);
    this.#tellRow();
  }

  #tellRow() {
    this.#options.onRow((column) => this.#table.rows[this.#at.row]?.[this.#column(column)] ?? "");
  }

  #settle() {
    this.#options.onSettled(this.#table);
    this.#tellRow();
  }

  #onInput(input) {
    const { value, dataset } = input;
    this.#options.help.show(input, this.#table.columns[dataset.column]);
    if (!this.#isEditing) this.#keep();
    this.#isEditing = true;
    this.#table.rows[dataset.row][dataset.column] = value;
    this.#annotate();
    this.#drawTools();
    this.#options.onChange(this.#table);
  }

  #onKey(event) {
    const { key, shiftKey, target } = event;
    if (event.altKey && key === "ArrowDown") return this.#options.help.focus();
    if (!target.dataset.row || event.altKey || event.ctrlKey || event.metaKey || event.isComposing) return;
    if (key === "Escape") return this.#tools.querySelector("button").focus();
    const isAt = (edge) => !shiftKey && target.selectionStart === edge && target.selectionEnd === edge;
    const step = {
      ArrowUp: [-1, 0],
      ArrowDown: [1, 0],
      Enter: [shiftKey ? -1 : 1, 0],
      ArrowLeft: isAt(0) && [0, -1],
      ArrowRight: isAt(target.value.length) && [0, 1],
    }[key];
    if (!step) return;
    event.preventDefault();
    this.focus(this.#at.row + step[0], this.#at.column + step[1]);
  }

  #onPaste(event) {
    const text = event.clipboardData.getData("text/plain").replace(/\r\n?/g, "\n").replace(/\n$/, "");
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    const { row, column } = this.#at;
    const pasted = pastedRows(text);
    if (pasted.some((cells) => column + cells.length > this.#table.columns.length))
      return this.#options.help.say(
        h("strong", { role: "alert" }, "Not pasted: it is wider than the table."),
      );
    this.#change(({ columns, rows }) => {
      for (const [step, cells] of pasted.entries()) {
        rows[row + step] ??= columns.map(this.#options.blank);
        rows[row + step].splice(column, cells.length, ...cells);
      }
    });
  }
}

/** Capitals are wider. */
function letters(text) {
  return text.length + (text.match(/\p{Lu}/gu)?.length ?? 0) / 2;
}

/** Spreadsheets put quotation marks round a cell that holds a tab or a line break. */
function pastedRows(text) {
  const rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(/(?:"((?:[^"]|"")*)"|([^\t\n]*))(\t|\n|$)/g)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? plain);
    if (!end) break;
    if (end === "\n") rows.push([]);
  }
  return rows;
}

/** A name may have several rows. Each is an object by column. */
function rowsByName({ columns, rows }) {
  const [keys, found] = [columns.map(columnKey), new Map()];
  for (const row of rows) {
    if (!found.has(row[0])) found.set(row[0], []);
    found.get(row[0]).push(Object.fromEntries(keys.map((key, column) => [key, row[column]])));
  }
  return found;
}
