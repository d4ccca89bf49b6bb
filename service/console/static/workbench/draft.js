// The engineer's draft: the tables, settings and picture that differ from those in force. It outlives a reload of its tab.

import { send } from "../lib/api.js";
import { live } from "../lib/live.js";

const CHECK_AFTER_MS = 500;

export const draft = {
  /** The revision that it started from. */
  base: null,
  /** By file: { columns, rows }, or null for a table that is to go. */
  tables: {},
  /** What differs in plant.toml: `title`, and `devices` by name, with null for one that is to go. */
  settings: {},
  /** A new overview.svg in base64, "" to remove it, or null to keep it. */
  picture: null,
  /** The drafts in the plant folder whose tables it has taken. */
  taken: [],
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

/** The files that it changes. */
export function draftFiles() {
  const others = [
    Object.keys(draft.settings).length && "plant.toml",
    draft.picture !== null && "overview.svg",
  ];
  return [...Object.keys(draft.tables), ...others.filter(Boolean)];
}

export function isDirty() {
  return draftFiles().length > 0;
}

/** As the workbench's routes take it. */
export function draftBody() {
  const { tables, settings, picture } = draft;
  return { tables, settings: Object.keys(settings).length ? settings : null, picture };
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

export function setSetting(key, value, inForce) {
  if (value === inForce) delete draft.settings[key];
  else draft.settings[key] = value;
  changed(0);
}

/** `settings` null removes the device. */
export function setDevice(name, settings, inForce = null) {
  const sorted = (keys) => JSON.stringify(keys && Object.entries(keys).sort());
  const devices = { ...draft.settings.devices, [name]: settings };
  if (sorted(settings) === sorted(inForce)) delete devices[name];
  setSetting("devices", Object.keys(devices).length ? devices : undefined, undefined);
}

export function setPicture(picture) {
  draft.picture = picture;
  changed(0);
}

export function discard() {
  Object.assign(draft, { tables: {}, settings: {}, picture: null, taken: [] });
  changed(0);
}

export function moveOnto(version) {
  draft.base = version;
  changed(0);
}

export function changed(waitMs = CHECK_AFTER_MS) {
  const { base, tables, settings, picture, taken } = draft;
  draft.isUnkept = !remember("draft", { base, tables, settings, picture, taken });
  Object.assign(draft, { isChecked: false, checkError: null });
  turn += 1;
  clearTimeout(timer);
  timer = setTimeout(check, waitMs);
  listeners.forEach((listener) => listener());
}

async function check() {
  const mine = turn;
  const outcome = await send("POST", "workbench/check", draftBody()).then(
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
