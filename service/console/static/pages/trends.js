// Trends of chosen tags over a chosen time. The address holds both, so a view can be bookmarked.

import { get, url } from "../lib/api.js";
import { ask } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { dateTime, duration, iso, seconds } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { button, card, choices, empty, pageHead } from "../lib/widgets.js";
import { Chart, MOST_LINES } from "../parts/chart.js";
import { happeningsTable } from "../parts/happenings.js";
import { timeField } from "../parts/time-range.js";
import { fillCharts, happenings, LONGEST_SYMPTOMS_S, symptomAsTag, tagsNamed } from "../parts/trend-data.js";
import { chartsIn, setControls, trendsQuery, withSetpoint } from "../parts/trend-sets.js";
import { measuredTags, presentVerdict, rules } from "../parts/verdicts.js";
import { setupLink } from "../workbench/links.js";

const SPANS = [
  ["15 min", 900],
  ["1 h", 3600],
  ["8 h", 28_800],
  ["24 h", 86_400],
  ["7 days", 604_800],
  ["30 days", 2_592_000],
];
const [SHORTEST_S, LONGEST_S] = [5, 10 * 365 * 86_400];
const MOST_CHARTS = 12;
const FIRST_CHARTS = 4;
const MOST_SUGGESTED = 30;
const REFRESH_MS = 2000;

function nothingShown() {
  return live.plant.tag_count ? "Add a tag to see its trend." : ["This plant has no tags yet. ", setupLink()];
}

export async function open(page) {
  const { params } = page;
  const unit = params.get("unit");
  const bandsFrom = live.plant.units.includes(unit) ? unit : live.snapshot.diagnosis.items[0]?.unit;
  const controls = h("div.card-head");
  const happened = h("div");
  /** With `end` null, the charts follow the present. */
  const view = { span: Number(params.get("span")) || SPANS[0][1], end: seconds(params.get("end")) || null };
  const board = new Board(page, changed, (start, end) => look(end - start, end));

  function range() {
    const end = view.end ?? now();
    return { start: Math.max(1, end - view.span), end };
  }

  function changed() {
    const shown = {
      unit,
      span: Math.round(view.span),
      end: view.end && iso(view.end),
      set: params.get("set"),
    };
    page.remember(trendsQuery(board.specs(), shown));
    drawControls();
    loader.reload();
  }

  function look(span, end) {
    view.span = Math.min(Math.max(span, SHORTEST_S), LONGEST_S);
    view.end = end && end < now() ? end : null;
    changed();
  }

  function drawControls() {
    const { start, end } = range();
    const zoom = (factor) => look(view.span * factor, view.end && view.end - (view.span * (1 - factor)) / 2);
    const tag = board.specs().flatMap((spec) => spec.tags ?? []);
    const csv = url("export/history.csv", { tag, start: iso(start), end: iso(end) });
    render(
      controls,
      choices("Up to now", SPANS, view.end ? null : view.span, (span) => look(span, null)),
      h(
        "div.row",
        button("‹ Earlier", () => look(view.span, range().end - view.span / 2)),
        button("Later ›", () => look(view.span, range().end + view.span / 2)),
        button("Zoom in", () => zoom(0.5)),
        button("Zoom out", () => zoom(2)),
        button("From and to…", () => askRange(range(), look)),
        tag.length > 0 && h("a.button", { href: csv, download: true }, "Export CSV"),
      ),
      h(
        "p.note.whole",
        `${dateTime(start)} to ${view.end ? dateTime(end) : "now"} (${duration(view.span)}). Drag over a chart to zoom. `,
        view.span > LONGEST_SYMPTOMS_S
          ? "Symptoms and expected values are shown for up to 24 h. "
          : "Grey band: ok, round the value that the present rules expect. ",
        "Hatched: bad or missing data. Purple: uncertain.",
      ),
    );
  }

  // It stands above the charts, and shows only why they could not be filled.
  const loader = page.loaded(
    async (stillWanted) => {
      const shown = range();
      const marks = await happenings({ ...shown, unit });
      await fillCharts([...board.charts], { ...shown, marks, unit: bandsFrom }, stillWanted);
      if (stillWanted()) render(happened, happeningsTable(marks, "Nothing notable happened in this time."));
    },
    // Once for each few pixels that the charts have moved.
    { changes: () => view.end ?? Math.floor(now() / (view.span / 500)), everyMs: REFRESH_MS },
  );
  const present = () => ({ charts: board.specs(), unit, span_s: view.span });
  page.show(
    pageHead("Trends", setControls(page, present)),
    h("section.card.live", controls, loader, board.element),
    card("In this time", happened),
  );
  page.onLive(drawControls);
  await board.start(chartsIn(params), bandsFrom);
  loader.reload();
}

/** The page's charts, with the form that adds a tag to them. */
class Board {
  charts = [];
  #list = h("div.stack");
  #places = h("select", { name: "place", "aria-label": "Where to draw it" });
  #removals = new Map();

  constructor(page, onChange, onZoom) {
    Object.assign(this, { page, onChange, onZoom });
    this.element = h(
      "div.stack",
      tagPicker(this.#places, (tag, place) => this.#add(tag, place)),
      this.#list,
    );
    page.signal.addEventListener("abort", () => this.#removals.forEach((removal) => removal.abort()));
  }

  specs() {
    return this.charts.map(({ tag, tags }) =>
      tag.symptom ? { symptom: tag.symptom } : { tags: tags.map((each) => each.tag) },
    );
  }

  async start(given, unit) {
    const specs = (given.length ? given : await firstCharts(unit)).slice(0, MOST_CHARTS);
    const known = await tagsNamed(specs.flatMap((spec) => spec.tags ?? []));
    const verdict = specs.some((spec) => spec.symptom) && unit && (await presentVerdict(unit));
    const reading = (symptom) => verdict?.evidence?.symptoms.find((other) => other.symptom === symptom);
    for (const { tags, symptom } of specs)
      this.#put(
        symptom ? [symptomAsTag(reading(symptom) ?? { symptom })] : tags.map((name) => known.get(name)),
      );
    this.#arrange();
  }

  /** Returns why it cannot be added, if so. */
  async #add(tag, place) {
    const host = this.charts[place];
    if (host?.tags.length >= MOST_LINES) return `A chart shows at most ${MOST_LINES} tags.`;
    if (!host && this.charts.length >= MOST_CHARTS) return `At most ${MOST_CHARTS} charts are shown at once.`;
    if (host?.tags.some((other) => other.tag === tag.tag)) return `${tag.tag} is on that chart already.`;
    const tags = host ? [...host.tags, tag] : [...(await tagsNamed(withSetpoint(tag.tag).tags)).values()];
    this.#change(tags, host);
    return "";
  }

  #change(tags, old) {
    this.#put(tags, old);
    this.#arrange();
    this.onChange();
  }

  /** A chart of `tags` in place of `old`, or at the end. */
  #put(tags, old) {
    this.#removals.get(old)?.abort();
    this.#removals.delete(old);
    const place = old ? this.charts.indexOf(old) : this.charts.length;
    this.charts.splice(place, 1, ...(tags.length ? [this.#chart(tags)] : []));
  }

  #chart(tags) {
    const removal = new AbortController();
    const remove = (tag) => {
      this.page.root.focus({ preventScroll: true });
      this.#change(
        tags.filter((other) => other !== tag),
        chart,
      );
    };
    const [first, ...overlays] = tags;
    const chart = new Chart(first, {
      overlays,
      heightRem: overlays.length ? 12 : 9,
      signal: removal.signal,
      onZoom: this.onZoom,
      onRemove: remove,
      controls: button("✕", () => remove(first), { class: "quiet", "aria-label": `Remove ${first.tag}` }),
    });
    this.#removals.set(chart, removal);
    return chart;
  }

  #arrange() {
    const elements = this.charts.map((chart) => chart.element);
    this.#list.replaceChildren(...(elements.length ? elements : [empty(nothingShown())]));
    const over = ({ tag }, value) => !tag.symptom && h("option", { value }, `over ${tag.tag}`);
    this.#places.replaceChildren(
      h("option", { value: -1 }, "in a new chart"),
      ...this.charts.map(over).filter(Boolean),
    );
  }
}

async function firstCharts(unit) {
  const table = unit && (await rules(unit));
  const ofPlant = async () => (await get("tags", { limit: FIRST_CHARTS })).items.map(({ tag }) => tag);
  return (table ? measuredTags(table.symptoms, table) : await ofPlant())
    .slice(0, FIRST_CHARTS)
    .map(withSetpoint);
}

function askRange({ start, end }, look) {
  ask({
    title: "Show this time",
    body: [
      timeField("From", "start", start, { required: true }),
      timeField("To", "end", end, { required: true }),
    ],
    confirm: "Show",
    action: (values) => {
      const [from, to] = [seconds(values.start), seconds(values.end)];
      if (from >= to) throw new Error("From must be earlier than To.");
      look(to - from, to);
    },
  });
}

/** Searches on the service, since a plant may have 100,000 tags. */
function tagPicker(places, add) {
  const options = h("datalist", { id: "tag-names" });
  const find = async (search) =>
    (await get("tags", { search, limit: MOST_SUGGESTED }).catch(() => ({ items: [] }))).items;

  async function suggest({ target }) {
    target.setCustomValidity("");
    const asked = target.value;
    const found = await find(asked);
    if (target.value === asked)
      render(
        options,
        found.map((tag) => h("option", { value: tag.tag }, tag.description)),
      );
  }

  async function onsubmit(event) {
    event.preventDefault();
    const input = event.currentTarget.elements.tag;
    const name = input.value.trim();
    const found = await find(name);
    const exact = async () => (await get("tags", { tag: name }).catch(() => ({ items: [] }))).items[0];
    const tag =
      found.find((other) => other.tag === name) ??
      (found.length === MOST_SUGGESTED ? await exact() : null) ??
      (found.length === 1 ? found[0] : found.find((other) => other.description === name));
    input.setCustomValidity(tag ? await add(tag, Number(places.value)) : "Choose a tag from the list.");
    if (input.reportValidity()) input.value = "";
  }

  const input = h("input", {
    name: "tag",
    list: "tag-names",
    required: true,
    autocomplete: "off",
    placeholder: "Tag or description",
    "aria-label": "Tag to add",
    oninput: suggest,
    onfocus: suggest,
  });
  places.onchange = () => input.setCustomValidity("");
  return h("form.row", { onsubmit }, input, options, places, h("button", "Add tag"));
}
