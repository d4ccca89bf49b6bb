// The engineer's draft: the tables that differ from those in force. It outlives a reload of its tab.

import { send } from "../lib/api.js";
import { live } from "../lib/live.js";

const CHECK_AFTER_MS = 500;

export const draft = {
  /** The version that it started from. */
  base: null,
  /** By file: { columns, rows }, or null for a table that is to go. */
  tables: {},
  /** The last answer of POST /workbench/check, and whether it is about the draft as it is now. */
  check: null,
  isChecked: false,
  checkError: null,
  /** True if the browser has no room to keep it. */
  isUnkept: false,
};

const listeners = new Set();
let isRestored = false;
let timer;
let turn = 0;

addEventListener("beforeunload", (event) => draft.isUnkept && isDirty() && event.preventDefault());

export function isDirty() {
  return Object.keys(draft.tables).length > 0;
}

export function onDraft(listener, signal) {
  if (signal.aborted) return;
  listeners.add(listener);
  signal.addEventListener("abort", () => listeners.delete(listener));
}

/** Something of this tab's, such as its draft. */
export function recall(name) {
  try {
    return JSON.parse(sessionStorage.getItem(`plcdiag ${live.plant.name} ${name}`));
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    sessionStorage.setItem(`plcdiag ${live.plant.name} ${name}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

/** When the page opens on `version`. */
export function resume(version) {
  if (!isRestored) Object.assign(draft, recall("draft"));
  isRestored = true;
  if (!isDirty()) draft.base = version;
  draft.check = null;
  changed(0);
}

/** `table` undefined takes the file out of the draft. */
export function setTable(file, table) {
  if (table === undefined) delete draft.tables[file];
  else draft.tables[file] = table;
  changed();
}

export function discard() {
  draft.tables = {};
  changed(0);
}

export function moveOnto(version) {
  draft.base = version;
  changed(0);
}

export function changed(waitMs = CHECK_AFTER_MS) {
  draft.isUnkept = !remember("draft", { base: draft.base, tables: draft.tables });
  Object.assign(draft, { isChecked: false, checkError: null });
  turn += 1;
  clearTimeout(timer);
  timer = setTimeout(check, waitMs);
  listeners.forEach((listener) => listener());
}

async function check() {
  const mine = turn;
  const outcome = await send("POST", "workbench/check", { tables: draft.tables }).then(
    (answer) => ({ check: answer, isChecked: true }),
    (error) => ({ checkError: error }),
  );
  if (mine !== turn) return;
  Object.assign(draft, outcome);
  listeners.forEach((listener) => listener());
}

/** As the service matches columns. */
export function columnKey(name) {
  return name.normalize("NFC").trim().replace(/\s+/g, "_").toLowerCase();
}
