// Trends of chosen tags over a chosen time. The address holds both, so a view can be bookmarked.

import { get, url } from "../lib/api.js";
import { ask } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { dateTime, duration, iso, seconds } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { button, card, choices, empty, pageHead } from "../lib/widgets.js";
import { Chart } from "../parts/chart.js";
import { happeningsTable } from "../parts/happenings.js";
import { timeField } from "../parts/time-range.js";
import { bandsOf, fillCharts, happenings } from "../parts/trend-data.js";
import { measuredTags, presentVerdict, rules } from "../parts/verdicts.js";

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
const REFRESH_MS = 2000;

export async function open(page) {
  const { params } = page;
  const unit = params.get("unit");
  const bandsFrom = unit ?? live.snapshot.diagnosis.items[0]?.unit;
  const charts = new Map();
  const list = h("div.stack");
  const controls = h("div.card-head");
  /** With `end` null, the charts follow the present. */
  const view = { span: Number(params.get("span")) || SPANS[0][1], end: seconds(params.get("end")) || null };

  function range() {
    const end = view.end ?? now();
    return { start: Math.max(1, end - view.span), end };
  }

  function changed() {
    page.remember({
      tag: [...charts.keys()],
      unit,
      span: Math.round(view.span),
      end: view.end && iso(view.end),
    });
    drawControls();
    loader.reload();
  }

  function look(span, end) {
    view.span = Math.min(Math.max(span, SHORTEST_S), LONGEST_S);
    view.end = end && end < now() ? end : null;
    changed();
  }

  function add(tag) {
    if (charts.has(tag.tag)) return;
    const removal = new AbortController();
    const remove = () => {
      removal.abort();
      charts.delete(tag.tag);
      chart.element.remove();
      page.root.focus({ preventScroll: true });
      changed();
    };
    page.signal.addEventListener("abort", () => removal.abort());
    const chart = new Chart(tag, {
      heightRem: 9,
      signal: removal.signal,
      onZoom: (start, end) => look(end - start, end),
      controls: button("✕", remove, { class: "quiet", "aria-label": `Remove ${tag.tag}` }),
    });
    charts.set(tag.tag, chart);
    list.append(chart.element);
  }

  function drawControls() {
    const { start, end } = range();
    const zoom = (factor) => look(view.span * factor, view.end && view.end - (view.span * (1 - factor)) / 2);
    const csv = url("export/history.csv", { tag: [...charts.keys()], start: iso(start), end: iso(end) });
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
        charts.size > 0 && h("a.button", { href: csv, download: true }, "Export CSV"),
      ),
      h(
        "p.note.whole",
        `${dateTime(start)} to ${view.end ? dateTime(end) : "now"} (${duration(view.span)}). `,
        "Drag over a chart to zoom. Grey band: ok, as it is now. Hatched: bad or missing data. Dashed line: uncertain.",
      ),
    );
  }

  // It stands above the charts, and shows only why they could not be filled.
  const loader = page.loaded(
    async (stillWanted) => {
      const shown = range();
      const [marks, bands] = await Promise.all([happenings({ ...shown, unit }), presentBands(bandsFrom)]);
      await fillCharts([...charts.values()], { ...shown, marks, bands }, stillWanted);
      if (stillWanted()) render(happened, happeningsTable(marks, "Nothing notable happened in this time."));
    },
    // Once for each few pixels that the charts have moved.
    { changes: () => view.end ?? Math.floor(now() / (view.span / 500)), everyMs: REFRESH_MS },
  );
  const happened = h("div");
  const none = page.live(() => charts.size === 0 && empty("Add a tag to see its trend."), "div");
  const picker = tagPicker(charts, (tag) => {
    add(tag);
    changed();
  });
  page.show(
    pageHead("Trends", picker),
    h("section.card.live", controls, loader, list, none),
    card("In this time", happened),
  );
  page.onLive(drawControls);
  (await firstTags(params.getAll("tag"), bandsFrom)).forEach(add);
  loader.reload();
}

async function presentBands(unit) {
  return unit ? bandsOf(await presentVerdict(unit), await rules(unit)) : null;
}

async function firstTags(named, unit) {
  const table = !named.length && unit && (await rules(unit));
  const ofRules = table ? measuredTags(table.symptoms, table).slice(0, FIRST_CHARTS) : [];
  const tag = [...named, ...ofRules].slice(0, MOST_CHARTS);
  const { items } = await get("tags", { tag, limit: tag.length || FIRST_CHARTS });
  return items.sort((one, other) => tag.indexOf(one.tag) - tag.indexOf(other.tag));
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
function tagPicker(charts, add) {
  const options = h("datalist", { id: "tag-names" });
  const find = async (search) =>
    (await get("tags", { search, limit: 30 }).catch(() => ({ items: [] }))).items;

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
    const tag = found.find((other) => other.tag === name) ?? (found.length > 1 ? await exact() : found[0]);
    const objection =
      charts.size >= MOST_CHARTS
        ? `At most ${MOST_CHARTS} tags are shown at once.`
        : tag
          ? ""
          : "Choose a tag from the list.";
    input.setCustomValidity(objection);
    if (!input.reportValidity()) return;
    input.value = "";
    add(tag);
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
  return h("form.row", { onsubmit }, input, options, h("button", "Add tag"));
}
