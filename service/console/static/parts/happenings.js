// A short list of verdicts and events, newest first.

import { h } from "../lib/dom.js";
import { when } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { link } from "../lib/page.js";
import { table } from "../lib/widgets.js";

/** All in grey: what is past is no longer trouble. */
export function happeningsTable(happenings, none) {
  const label = ({ id, label }) => (id ? h("a", { href: link("diagnosis", { id }) }, label) : label);
  const columns = [
    ["Time", ({ time }) => when(time, now()), "tight"],
    ["What", label, "tight"],
    ["Details", ({ unit, text }) => [unit && live.plant.units.length > 1 && `${unit}: `, text], "note"],
  ];
  const key = ({ time, label, unit }) => `${time} ${label} ${unit}`;
  return table("What happened", columns, [...happenings].reverse(), { key, none });
}
