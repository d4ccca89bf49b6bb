// A search form over a paged list, with the same search as a CSV download.

import { url } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { valuesOf } from "../lib/widgets.js";
import { fieldTime, timeField } from "./time-range.js";

const REFRESH_MS = 10_000;

/**
 * `fields(given)` adds to From and To, `toQuery(values)` turns the form into the route's query, and
 * `view(items, query)` shows the results. The search is kept in the address, and is repeated when
 * `changes(snapshot)` gives a new value.
 */
export function search(page, { route, csv, fields, toQuery = (values) => values, view, changes }) {
  const given = Object.fromEntries(page.params);
  const download = h("a.button", { download: true }, "Export CSV");
  const form = h(
    "form.row.fields",
    { role: "search", onsubmit },
    fields?.(given),
    h("div.row.fields", timeField("From", "start", given.start), timeField("To", "end", given.end)),
    h("div.row", h("button.primary", "Search"), download),
  );
  let query;

  function read() {
    const { start, end, ...rest } = valuesOf(form);
    const times = { start: fieldTime(start), end: fieldTime(end) };
    query = { ...toQuery(rest), ...times };
    download.href = url(csv, query);
    return { ...rest, ...times };
  }

  function onsubmit(event) {
    event.preventDefault();
    page.remember({ view: given.view, ...read() });
    results.restart();
  }

  read();
  // The download follows the form as it stands, searched or not.
  form.onchange = () => form.checkValidity() && form.requestSubmit();
  const results = page.paged(
    route,
    () => query,
    (items) => view(items, query),
    { changes, everyMs: REFRESH_MS },
  );
  return h("section.card", form, results);
}
