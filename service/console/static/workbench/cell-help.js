// Explains the grid's current cell, and offers what it may hold: levels, tags, devices and fixed choices.

import { h, render } from "../lib/dom.js";
import { columnKey } from "./draft.js";

const MOST_OFFERED = 16;
const KEYS = "Arrows, Enter and Tab move; Escape leaves the grid. Cells can be pasted from a spreadsheet.";
const LAST_NAME = /(?:\{[^}]*|[\p{L}_][\p{L}\p{N}_.]*)?$/u;

export class CellHelp {
  #about;
  #cell;

  /**
   * `about(column)` gives { help, offers, choices } as GET /workbench/columns does, with the plant's `names`
   * that `offers` stands for. A column of levels has `levels`, and a condition has `levelsOf(symptom)`.
   */
  constructor(about) {
    this.#about = about;
    this.element = h("div.cell-help", h("p.note", KEYS));
  }

  show(input, column) {
    this.#cell = input;
    const about = this.#about(column);
    const options = about ? optionsFor(about, input.value) : [];
    const option = ({ label, value, isChosen }) =>
      h(
        "button",
        {
          type: "button",
          key: label,
          "aria-pressed": isChosen,
          // The cell keeps the focus, so that typing can go on.
          onmousedown: (event) => event.preventDefault(),
          onclick: () => this.#choose(value),
        },
        label,
      );
    render(
      this.element,
      h(
        "p.note",
        about ? [h("strong", `${column}: `), about.help] : KEYS,
        options.length > 0 && " Alt+↓ goes to the choices.",
      ),
      options.length > 0 &&
        h("div.row.offers", { role: "group", "aria-label": `Choices for ${column}` }, options.map(option)),
    );
  }

  say(...words) {
    render(this.element, h("p.note", words));
  }

  focus() {
    this.element.querySelector("button")?.focus();
  }

  #choose(value) {
    const cell = this.#cell;
    cell.focus();
    cell.value = value;
    for (const kind of ["input", "change"]) cell.dispatchEvent(new Event(kind, { bubbles: true }));
  }
}

/** A name as a formula needs it. */
export function quoted(name) {
  return /^[\p{L}_][\p{L}\p{N}_.]*$/u.test(name) ? name : `{${name.replaceAll("}", "}}")}}`;
}

function optionsFor({ offers, choices = [], names = [], levels, levelsOf }, text) {
  const only = (label) => ({ label, value: label, isChosen: label === text });
  if (levels) return ["*", ...levels].map((level) => toggling(level, text, levels));
  if (offers === "condition") return conditionOptions(text, names, levelsOf);
  if (offers === "tags") {
    const given = text.split("|").map((name) => name.trim());
    const typed = names.includes(given.at(-1)) ? "" : given.pop();
    const unused = names.filter((name) => !given.includes(name));
    return matching(unused, typed).map((label) => ({ label, value: [...given, label].join("|") }));
  }
  if (offers === "formula" && text && !names.includes(text)) {
    const [typed] = text.match(LAST_NAME);
    const before = text.slice(0, text.length - typed.length);
    if (!typed && /[\d)}]\s*$/.test(before)) return [];
    return matching(names, typed.replace("{", "")).map((label) => ({ label, value: before + quoted(label) }));
  }
  return offers ? matching(names, names.includes(text) ? "" : text).map(only) : choices.map(only);
}

function matching(names, typed) {
  const found = [];
  for (const name of names) {
    if (name.toLowerCase().includes(typed.toLowerCase()) && found.push(name) === MOST_OFFERED) break;
  }
  return found;
}

/** Several levels may be chosen, and * stands for all of them. */
function toggling(level, text, levels) {
  const chosen = text.split("|").map((part) => part.trim().toLowerCase());
  const isChosen = chosen.includes(level);
  const next = levels.filter((other) => level !== "*" && (other === level) !== chosen.includes(other));
  return { label: level, value: next.join("|") || "*", isChosen };
}

function conditionOptions(text, symptoms, levelsOf) {
  const [, before = "", clause] = text.match(/^(.* and )?(.*)$/i) ?? [null, "", ""];
  const [, name, opening, given] = clause.match(/^(.+?)( is (?:not )?)(.*)$/i) ?? [];
  const starting = (start) => (label) => ({ label, value: `${start}${label} is ` });
  if (!name) return matching(symptoms, clause.trim()).map(starting(before));
  const levels = levelsOf(name.replace(/^\{|\}$/g, "")) ?? [];
  const options = levels.map((level) => toggling(level, given, levels));
  const others = given && symptoms.filter((other) => columnKey(other) !== columnKey(name)).length > 0;
  return [
    ...options.map((one) => ({ ...one, value: before + name + opening + one.value.replace("*", "") })),
    ...(others ? [{ label: "and…", value: `${text} and ` }] : []),
  ];
}
