// Chooses a shift, and opens the service's report of it to be read or printed.

import { url } from "../lib/api.js";
import { tell } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { localIso, seconds } from "../lib/format.js";
import { now } from "../lib/live.js";
import { button, valuesOf } from "../lib/widgets.js";
import { fieldTime, timeField } from "./time-range.js";

const HOURS = [8, 12, 24];
const LONGEST_S = 7 * 86_400;

export function shiftReport(page, plant) {
  const last = (hours) =>
    button(`Last ${hours} h`, () => {
      form.elements.start.value = localIso(now() - hours * 3600);
      form.elements.end.value = "";
    });

  function onsubmit(event) {
    event.preventDefault();
    const { start, end } = valuesOf(form);
    const length = Math.min(end ? seconds(end) : Infinity, now()) - seconds(start);
    if (length <= 0 || length > LONGEST_S)
      return tell("Choose another time", h("p", "From must be in the past, and up to 7 days before To."));
    const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    const report = open(url("reports/shift", { start: fieldTime(start), end: fieldTime(end), zone, plant }));
    if (event.submitter?.name === "print") report?.addEventListener("load", () => report.print());
  }

  const form = h(
    "form.row.fields",
    { onsubmit },
    h("div.choices", HOURS.map(last)),
    timeField("From", "start", now() - HOURS[0] * 3600, { required: true }),
    timeField("To (empty for now)", "end"),
    h("div.row", h("button.primary", "Open the report"), h("button", { name: "print" }, "Print…")),
  );
  const about =
    "The report lists what is still open, each episode with its outcome, the alarms that called, " +
    "operators' remarks, and changes of sensors, devices and loops.";
  return h("section.card", h("p", about), form);
}
