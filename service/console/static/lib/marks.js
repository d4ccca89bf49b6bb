// How trouble looks. Each tone has its own shape and sign, so colour never stands alone.

import { h, s } from "./dom.js";
import { words } from "./format.js";

const CIRCLE = "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20z";
const SHAPES = {
  critical: ["M2 2h20v20H2z", "1"],
  high: ["M12 .5 24 22.5H0z", "2", 19.5],
  medium: ["M12 0l12 12-12 12L0 12z", "3"],
  low: [CIRCLE, "4"],
  lost: ["M6.5 2h11L23 12l-5.5 10h-11L1 12z", "?"],
  watch: [CIRCLE, "~"],
  normal: [CIRCLE, "✓"],
};

/** The tone's shape in a box of 24 by 24, for use inside a drawing. */
export function shape(tone) {
  const [outline, sign, baseline = 16.7] = SHAPES[tone] ?? SHAPES.medium;
  return s(
    "g.shape",
    { class: `tone-${tone}` },
    s("path", { d: outline }),
    s("text", { x: 12, y: baseline }, sign),
  );
}

export function mark(tone) {
  return s("svg.mark", { viewBox: "-1 -1 26 26", "aria-hidden": true }, shape(tone));
}

/** A mark and its words. Normal states are plain text, so that the eye passes over them. */
export function status(tone, text) {
  return h("span.status", { class: `tone-${tone}` }, tone !== "normal" && mark(tone), h("span", text));
}

export function priority(name) {
  return name ? status(name, words(name)) : null;
}
