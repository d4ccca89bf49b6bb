// The current row of a symptom table, drawn with its band over recent history.

import { send } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { seconds } from "../lib/format.js";
import { choices, empty, failure } from "../lib/widgets.js";
import { Chart } from "../parts/chart.js";
import { draft, draftBody, onDraft } from "./draft.js";
import { region } from "./findings.js";

const SPANS = [
  ["10 min", 600],
  ["1 h", 3600],
  ["8 h", 28_800],
  ["24 h", 86_400],
];
const AFTER_MS = 300;

/** Call the element's `follow(name)` with the symptom of the current row. */
export function bandPreview(page, file) {
  const [picker, body] = [h("div"), h("div.stack", empty("Go to a row to see its band on recent values."))];
  let [symptom, span, shown, timer, drawing] = ["", 3600, "", 0, null];

  async function load() {
    const wanted = JSON.stringify([symptom, span, draft.check?.version]);
    if (!symptom || !draft.isChecked || wanted === shown) return;
    shown = wanted;
    if (!draft.check.version) return show(empty("The band is shown once the draft has no errors."));
    const query = { ...draftBody(), table: file, symptom, span_s: span };
    const view = await send("POST", "workbench/preview", query).then(
      (found) => () => previewView(found, drawing.signal),
      (error) => () => failure(error),
    );
    if (shown === wanted && !page.signal.aborted) show(view);
  }

  function show(view) {
    drawing?.abort();
    drawing = new AbortController();
    body.replaceChildren(typeof view === "function" ? view() : view);
  }

  function loadSoon() {
    clearTimeout(timer);
    timer = setTimeout(load, AFTER_MS);
  }

  function choose(chosen) {
    span = chosen;
    render(picker, choices("Time shown", SPANS, span, choose));
    loadSoon();
  }

  choose(span);
  onDraft(loadSoon, page.signal);
  page.signal.addEventListener("abort", () => (clearTimeout(timer), drawing?.abort()));
  const element = region(["Band on recent data", picker], body);
  element.follow = (name) => ((symptom = name.trim()), loadSoon());
  return element;
}

function previewView({ unit, times, history, outside }, signal) {
  if (!history) return empty("No unit uses this symptom.");
  if (outside === null)
    return empty(`${history.symptom} has no value in this time. Its window may still be filling.`);
  const about = { tag: history.symptom, description: unit === "main" ? "" : `in the unit ${unit}` };
  const chart = new Chart(about, { heightRem: 10, onZoom() {}, signal });
  const { value, expected, low, high } = history;
  chart.show({
    items: times.map((time, at) => ({ time, value: value[at], quality: value[at] == null ? "bad" : "good" })),
    expected: times.map((time, at) => ({
      time: seconds(time),
      expected: expected[at],
      low: low[at],
      high: high[at],
    })),
    start: seconds(times[0]),
    end: seconds(times.at(-1)),
  });
  const share = outside
    ? `outside its band for ${Math.ceil(100 * outside)}% of`
    : "inside its band for all of";
  const words = `${history.symptom} was ${share} the time in which it had a value.`;
  return h("div.stack", h("p", { role: "status" }, words), chart.element);
}
