// A tag's value, which never shows without its quality unless that is good.

import { h } from "../lib/dom.js";
import { number, words, withUnit } from "../lib/format.js";
import { status } from "../lib/marks.js";

export function isGood(tag) {
  return tag?.quality === "good";
}

export function reading(tag, decimals) {
  return withUnit(number(tag?.value, decimals), tag?.unit);
}

export function qualityName(tag) {
  return words(tag?.quality ?? "no data");
}

export function tagValue(tag) {
  const value = h("span.value", reading(tag));
  const shown = isGood(tag) ? value : [tag?.value != null && [value, " "], status("lost", qualityName(tag))];
  return [shown, tag?.note && h("span.note.tag-note", tag.note)];
}
