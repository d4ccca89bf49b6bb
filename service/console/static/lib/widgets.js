// The pieces that pages are laid out with.

import { h } from "./dom.js";

/** A titled panel. `title` may be [text, ...controls], and the controls go to the right of it. */
export function card(title, ...body) {
  const [text, ...controls] = [title].flat();
  return h("section.card", h("div.card-head", h("h2", text), h("div.row", controls)), body);
}

export function pageHead(title, ...controls) {
  return h("div.page-head", h("h1", title), h("div.row", controls));
}

export function empty(text) {
  return h("p.empty", text);
}

export function button(text, onclick, attributes = {}) {
  return h("button", { type: "button", key: text, onclick, ...attributes }, text);
}

/**
 * `columns` is [[heading, (item) => cell, class?], ...]; false entries are skipped.
 * The class "number" aligns to the right, "tight" never wraps, and "actions" holds buttons.
 */
export function table(label, columns, items, { key, rowClass, none = "Nothing to show." } = {}) {
  if (!items.length) return empty(none);
  const shown = columns.filter(Boolean);
  const head = shown.map(([heading, , kind]) =>
    h("th", { scope: "col", class: kind }, kind === "actions" ? h("span.unseen", heading) : heading),
  );
  const rows = items.map((item) =>
    h(
      "tr",
      { key: key?.(item), class: rowClass?.(item) },
      shown.map(([, cell, kind]) => h("td", { class: kind }, cell(item))),
    ),
  );
  return scroller(label, h("table", h("thead", h("tr", head)), h("tbody", rows)));
}

/** Lets something wide scroll sideways, by keyboard too. */
export function scroller(label, content) {
  return h("div.scroller", { tabindex: 0, role: "group", "aria-label": label }, content);
}

/** [[name, value], ...] as a list of facts; false entries are skipped. */
export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter(Boolean).map(([name, value]) => h("div", { key: name }, h("dt", name), h("dd", value))),
  );
}

/** [[name, value, note?], ...] as large figures side by side. */
export function figures(items) {
  const figure = ([name, value, note]) => h("div", h("dt", name), h("dd", value), note && h("dd.note", note));
  return h("dl.figures", items.filter(Boolean).map(figure));
}

/** Text with a smaller second line. */
export function twoLines(first, second) {
  return [h("div", first), second && h("div.note", second)];
}

/** A page's sub-pages: [[text, href], ...], of which `current` is the text of the open one. */
export function tabs(label, links, current) {
  const link = ([text, href]) => h("a", { href, "aria-current": text === current ? "page" : null }, text);
  return h("nav.tabs", { "aria-label": label }, links.filter(Boolean).map(link));
}

/** Buttons of which one is pressed: [[text, value], ...]. */
export function choices(label, options, chosen, choose) {
  const option = ([text, value]) => button(text, () => choose(value), { "aria-pressed": value === chosen });
  return h("div.choices", { role: "group", "aria-label": label }, options.map(option));
}

/** A labelled input. With `options` ([[text, value], ...]) it is a select, and with `rows` a text area. */
export function field(label, name, { options, hint, value, ...attributes } = {}) {
  const option = ([text, given]) => h("option", { value: given, selected: given === value }, text);
  let control;
  if (options) control = h("select", { name, ...attributes }, options.map(option));
  else if (attributes.rows) control = h("textarea", { name, ...attributes }, value);
  else control = h("input", { name, value, autocomplete: "off", ...attributes });
  return h("label.field", h("span", label), control, hint && h("span.note", hint));
}

/** A button that asks for a file, and passes it to `onChosen`. */
export function fileButton(text, accept, onChosen) {
  const onchange = ({ currentTarget: chooser }) => {
    const [chosen] = chooser.files;
    chooser.value = "";
    if (chosen) onChosen(chosen);
  };
  const open = (event) => event.currentTarget.previousSibling.click();
  return h(
    "span",
    { key: text },
    h("input", { type: "file", accept, hidden: true, onchange }),
    button(text, open),
  );
}

export function valuesOf(form) {
  return Object.fromEntries(new FormData(form));
}

/** An error from the service, with each of its problems. */
export function failure(error) {
  const place = ({ file, row, column }) => [file, row && `row ${row}`, column].filter(Boolean).join(", ");
  const line = (problem) => h("li", `${place(problem)}: ${problem.message}. ${problem.remedy ?? ""}`);
  const problems = error.problems ?? [];
  return h(
    "div.failure",
    { role: "alert" },
    h("p", error.message),
    problems.length > 0 && h("ul", problems.map(line)),
  );
}
