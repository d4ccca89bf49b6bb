// Carries a symptom's new name to every place that uses the old one.

import { quoted } from "./cell-help.js";
import { columnKey } from "./draft.js";
import { cellsOf, placeOf } from "./plant-tables.js";

const FORMULAS = ["source", "nominal", "min", "max", "follows"];
// A name in braces, a number, or a plain name that is not a function's.
const TOKEN = /\{((?:[^}]|\}\})+)\}|\d[\w.]*|([\p{L}_][\p{L}\p{N}_.]*)(?![\p{L}\p{N}_.]|\s*\()/gu;
const CLAUSE = /(^| and )(.+?)( is (?:not )?[^ |]+(?:(?: ?\| ?| or )[^ |]+)*)(?= and |$)/gi;

/** Follows one symptom table, and tells which of its rows have got another name since it last looked. */
export class Renames {
  #names;

  constructor(table) {
    this.#names = cellsOf(table, "symptom");
  }

  /** Gives [{row, from, to}]. A row whose name is empty or taken keeps its last good one here. */
  since(table) {
    const [before, now] = [this.#names, cellsOf(table, "symptom").map((name) => name.trim())];
    this.#names = now;
    if (before.length !== now.length) return [];
    const isAmong = (names, name) => names.some((other) => columnKey(other) === columnKey(name));
    return now.flatMap((to, row) => {
      const from = before[row];
      if (!from || isAmong(now, from)) return [];
      if (to && !isAmong(before, to)) return [{ row, from, to }];
      this.#names = this.#names.map((name, place) => (place === row ? from : name));
      return [];
    });
  }
}

/** The changes to the symptom table itself, as [row, column, text]. */
export function ownChanges(table, { row, from, to }, isTag) {
  const source = placeOf(table, "source");
  // Without a source, the name was also the tag.
  const changes = table.rows[row][source] ? [] : [[row, "source", from]];
  if (changes.length || isTag(from)) return changes;
  const swap = (whole, braced, plain) =>
    isSame(braced?.replaceAll("}}", "}") ?? plain ?? "", from) ? quoted(to) : whole;
  for (const column of FORMULAS) {
    for (const [place, text] of cellsOf(table, column).entries()) {
      const next = place > row && (isSame(text, from) ? quoted(to) : text.replace(TOKEN, swap));
      if (next && next !== text) changes.push([place, column, next]);
    }
  }
  return changes;
}

export function inFaults(table, { from, to }) {
  return { ...table, columns: table.columns.map((column) => (isSame(column, from) ? to : column)) };
}

export function inDecisive(table, { from, to }) {
  const places = ["when", "until"].map((column) => placeOf(table, column));
  const swap = (whole, and, name, rest) =>
    isSame(name.replace(/^\{|\}$/g, ""), from) ? and + to + rest : whole;
  const renamed = (cell, place) => (places.includes(place) ? cell.replace(CLAUSE, swap) : cell);
  return { ...table, rows: table.rows.map((row) => row.map(renamed)) };
}

function isSame(one, other) {
  return columnKey(one) === columnKey(other);
}
