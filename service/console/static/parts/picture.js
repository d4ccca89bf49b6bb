// Draws the plant's process picture and keeps its bindings live. docs/picture.md lists the bindings.

import { groupBy, h, render, s } from "../lib/dom.js";
import { number, withUnit } from "../lib/format.js";
import { live, pulsed } from "../lib/live.js";
import { shape } from "../lib/marks.js";
import { gaugeScale, isOff, levelText } from "./gauge.js";
import { isGood, qualityName, reading } from "./tags.js";

/** A mark is sized for a picture this wide, and scaled for others. */
const USUAL_WIDTH = 1000;
const MOTION = { 1: ["opening", "▲ opening"], 0: ["resting", "at rest"], "-1": ["closing", "▼ closing"] };

function build(node) {
  if (typeof node === "string") return node;
  const element = s(node.name, node.children.map(build));
  for (const [name, value] of Object.entries(node.attributes)) element.setAttribute(name, value);
  return element;
}

function isText(element) {
  return element instanceof SVGTextContentElement;
}

/** Drawing programs put a text's words, with their place and style, in a tspan. */
function write(element, text) {
  const [first = element, ...others] = element.querySelectorAll(":scope > tspan");
  others.forEach((other) => other.remove());
  render(first, text);
}

function setState(element, state) {
  if (element.dataset.state !== state) element.dataset.state = state;
}

/** A group over `element` in the same coordinates, for what the console adds to the drawing. */
function overlay(element) {
  const group = s("g", { transform: element.getAttribute("transform") });
  element.after(group);
  return group;
}

function bindValue(element) {
  const { tag: name, decimals } = element.dataset;
  const places = decimals == null ? undefined : Math.min(10, Math.max(0, Number(decimals)));
  return () => {
    const tag = live.tags.get(name);
    setState(element, isGood(tag) ? "good" : "lost");
    if (isText(element))
      write(
        element,
        isGood(tag)
          ? reading(tag, places)
          : tag?.value != null
            ? `${reading(tag, places)} ?`
            : `? ${qualityName(tag)}`,
      );
  };
}

function bindMotion(element) {
  return () => {
    const tag = live.tags.get(element.dataset.motion);
    const [state, text] = isGood(tag)
      ? MOTION[Math.sign(pulsed("tags", tag.tag, tag.value))]
      : ["lost", "? motion"];
    setState(element, state);
    if (isText(element)) write(element, text);
  };
}

function bindLevel(element) {
  const [least, most] = [Number(element.dataset.min ?? 0), Number(element.dataset.max ?? 1)];
  const [y, width, height] = ["y", "width", "height"].map(
    (name) => parseFloat(element.getAttribute(name)) || 0,
  );
  return () => {
    const tag = live.tags.get(element.dataset.level);
    const share = isGood(tag) ? (tag.value - least) / (most - least) : NaN;
    setState(element, Number.isFinite(share) ? "good" : "lost");
    if (isText(element))
      return write(element, Number.isFinite(share) ? withUnit(number(share * 100, 0), "%") : "?");
    const filled = Math.min(1, Math.max(0, share)) || 0;
    if (width >= height) return element.setAttribute("width", width * filled);
    element.setAttribute("height", height * filled);
    element.setAttribute("y", y + height * (1 - filled));
  };
}

function bindInUse(element) {
  return ({ inUse }) => setState(element, inUse.has(element.dataset.inUse) ? "in-use" : "idle");
}

function bindSymptom(element) {
  const drawn = isText(element) ? null : overlay(element);
  return ({ verdicts }) => {
    const { symptom: name, unit = live.plant.units[0] } = element.dataset;
    const symptom = verdicts.get(unit)?.evidence?.symptoms.find((other) => other.symptom === name);
    if (!drawn) return write(element, symptom && isOff(symptom) ? levelText(symptom.level) : "");
    render(drawn, symptom && gaugeShapes(symptom, element.getBBox()));
  };
}

function gaugeShapes(symptom, { x, y, width, height }) {
  const { band, limits, pointer } = gaugeScale(symptom);
  const size = height * 0.9;
  return [
    s("rect.picture-band", { x: x + band[0] * width, y, width: (band[1] - band[0]) * width, height }),
    limits.map((at) => s("rect.picture-solid", { x: x + at * width, y, width: height / 4, height })),
    pointer != null &&
      s("path.picture-pointer", {
        d: `M${x + pointer * width} ${y + size}l${size * 0.8} ${-size * 1.5}h${-size * 1.6}z`,
      }),
  ];
}

function bindComponent(element, root) {
  const drawn = s("g");
  root.append(drawn);
  return ({ marked }) => {
    const found = marked.get(element.dataset.component)?.[0];
    setState(element, found ? "marked" : "unmarked");
    render(drawn, found && componentMark(found, boxIn(root, element), root.viewBox.baseVal));
  };
}

/** The element's bounds in the picture's own coordinates, however it is nested and turned. */
function boxIn(root, element) {
  const { left, top, right, bottom } = element.getBoundingClientRect();
  const toPicture = root.getScreenCTM().inverse();
  const [from, to] = [new DOMPoint(left, top), new DOMPoint(right, bottom)].map((point) =>
    point.matrixTransform(toPicture),
  );
  return { x: from.x, y: from.y, width: to.x - from.x, height: to.y - from.y };
}

function componentMark({ tone, label }, box, view) {
  const scale = view.width / USUAL_WIDTH;
  const [width, height] = [box.width / scale + 12, box.height / scale + 12].map(Math.round);
  const labelWidth = 42 + label.length * 8.3;
  // The label goes below a part that is at the top edge.
  const labelY = (box.y - view.y) / scale < 31 ? height - 2 : -24;
  return s(
    "g.picture-mark",
    { class: `tone-${tone}`, transform: `translate(${box.x} ${box.y}) scale(${scale}) translate(-6 -6)` },
    s("rect.outline", { width, height, rx: 9 }),
    s(
      "g",
      { transform: `translate(${(width - labelWidth) / 2} ${labelY})` },
      s("rect.flag", { width: labelWidth, height: 27, rx: 5 }),
      s("g", { transform: "translate(6 4) scale(0.8)" }, shape(tone)),
      s("text.flag-text", { x: 31, y: 19 }, label),
    ),
  );
}

const BINDINGS = {
  tag: bindValue,
  motion: bindMotion,
  level: bindLevel,
  "in-use": bindInUse,
  symptom: bindSymptom,
  component: bindComponent,
};

/**
 * `picture` is the answer of GET /picture. Once `element` is on the page, call `update` with `verdicts` by
 * unit, the set of tags `inUse`, and `marks` as [{component, tone, label}], worst first.
 */
export function processPicture(picture) {
  const root = build(picture.root);
  root.setAttribute("role", "group");
  root.setAttribute("aria-label", "Process picture");
  const all = (binding) => [...root.querySelectorAll(`[data-${binding}]`)];
  const updates = Object.entries(BINDINGS).flatMap(([binding, bind]) =>
    all(binding).map((element) => bind(element, root)),
  );
  return {
    element: h("div.picture", { class: picture.themed ? null : "on-paper" }, root),
    units: [...new Set(all("symptom").map((element) => element.dataset.unit ?? live.plant.units[0]))],
    update({ marks, ...state }) {
      const marked = groupBy(marks, (mark) => mark.component);
      updates.forEach((update) => update({ ...state, marked }));
    },
  };
}
