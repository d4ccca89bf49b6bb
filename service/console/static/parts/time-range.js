// Fields that choose a stretch of time, in the browser's time zone.

import { iso, localIso } from "../lib/format.js";
import { field } from "../lib/widgets.js";

export function timeField(label, name, time, attributes) {
  return field(label, name, {
    type: "datetime-local",
    step: 1,
    value: time ? localIso(time) : "",
    ...attributes,
  });
}

/** What a time field holds, as the service takes it; undefined if it is empty. */
export function fieldTime(text) {
  return text ? iso(text) : undefined;
}
