// The trends that go with a diagnosis: its telling symptoms, and a failed sensor beside its fellows.

import { h, render } from "../lib/dom.js";
import { iso, seconds } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { Page } from "../lib/page.js";
import { card } from "../lib/widgets.js";
import { Chart, MOST_LINES } from "./chart.js";
import { chartOf, tellingFirst } from "./evidence.js";
import { schemeTable, sensorName } from "./sensors.js";
import { fillCharts, happenings, symptomAsTag, tagsNamed } from "./trend-data.js";
import { trendsLink } from "./trend-sets.js";

const MOST_CHARTS = 6;
const AROUND_S = 300;
const AFTER_AT_MOST_S = 900;
/** Steps of many samples leave out a failed sensor's readings, since they are not good. */
const RAW_POINTS = 12_000;
const REFRESH_MS = 3000;

/** From before the symptoms left normal to a while after the verdict; for a calm unit, the last minutes. */
function stretch(verdict, stored) {
  const since = seconds(verdict.since);
  if (verdict.state === "normal" && !stored) return { start: now() - 3 * AROUND_S, end: now() };
  const start = seconds(verdict.onset ?? verdict.since) - AROUND_S;
  // Another plant's clock may be ahead of this one's.
  const latest = Math.max(now(), since);
  return {
    start,
    end: verdict.state === "transient" && !stored ? now() : Math.min(latest, since + AFTER_AT_MOST_S),
  };
}

/** Without the unit's rules, only tags can be shown. */
function chartsOf(verdict, table) {
  const chartsFor = (reading) => {
    const rule = table?.symptoms.find(({ symptom }) => symptom === reading.symptom);
    const chart = rule && chartOf(rule);
    return chart
      ? [{ ...chart, reading: chart.symptom && reading }]
      : reading.tags.slice(0, 1).map((tag) => ({ tags: [tag] }));
  };
  const charts = tellingFirst(verdict).flatMap(chartsFor);
  const distinct = new Map(charts.map((chart) => [`${chart.symptom} ${chart.tags}`, chart]));
  return [...distinct.values()].slice(0, MOST_CHARTS);
}

function viewOf({ start, end }) {
  return { span: Math.round(end - start), end: iso(end) };
}

export async function onsetTrends(page, verdictNow, { plant, table }) {
  const { unit } = verdictNow();
  const stored = page.params.has("id");
  const [heading, grid] = [h("span", "Trends"), h("div.charts")];
  const opener = h("a.button", { hidden: !table, href: trendsLink([], { unit }) }, "Open in Trends");
  let [specs, charts, removal] = [[], [], null];
  page.signal.addEventListener("abort", () => removal?.abort());

  /** A new verdict may rest on other symptoms. */
  async function choose() {
    specs = chartsOf(verdictNow(), table);
    const known = await tagsNamed(plant ? [] : specs.flatMap((spec) => spec.tags ?? []));
    const onZoom = (start, end) =>
      !plant && location.assign(trendsLink(specs, { unit, ...viewOf({ start, end }) }));
    removal?.abort();
    removal = new AbortController();
    const tagOf = ({ tags, reading }) =>
      reading ? symptomAsTag(reading) : (known.get(tags[0]) ?? { tag: tags[0] });
    charts = specs.map((spec) => new Chart(tagOf(spec), { heightRem: 9, signal: removal.signal, onZoom }));
    grid.replaceChildren(...charts.map((chart) => chart.element));
  }

  let chosenFor = verdictNow().since;
  await choose();
  const load = async (stillWanted) => {
    const verdict = verdictNow();
    if (verdict.since !== chosenFor) await choose();
    chosenFor = verdict.since;
    const shown = { ...stretch(verdict, stored), plant };
    const onset = verdict.onset ? [{ time: seconds(verdict.onset), label: "Onset", tone: "watch" }] : [];
    const marks = [...onset, ...(await happenings({ ...shown, unit }))].sort(
      (one, other) => one.time - other.time,
    );
    render(heading, verdict.onset ? "Trends round the onset" : "Trends");
    opener.href = trendsLink(specs, { unit, ...viewOf(shown) });
    await fillCharts(charts, { ...shown, marks, unit: table && unit }, stillWanted);
  };
  const loader = page.loaded(load, { changes: () => stretch(verdictNow(), stored).end, everyMs: REFRESH_MS });
  return card([heading, opener], loader, grid);
}

/** `show(concerns)` gives each of their failed sensors a card, for as long as it is among them. */
export function failedSensorCards(page) {
  const element = h("div.stack");
  const parts = new Map();
  page.signal.addEventListener("abort", () => parts.forEach((part) => part.leave()));

  async function show(concerns) {
    const failed = concerns.flatMap((concern) => concern.failed_sensors);
    for (const [tag, part] of [...parts].filter(([tag]) => !failed.includes(tag))) {
      part.leave();
      part.root.remove();
      parts.delete(tag);
    }
    for (const sensor of live.snapshot.sensors.filter(({ tag, since }) => failed.includes(tag) && since)) {
      if (parts.has(sensor.tag) || page.signal.aborted) continue;
      const part = new Page(page.name, page.params, element.appendChild(h("div.fill.live")), page.reopen);
      parts.set(sensor.tag, part);
      part.show(await sensorCard(part, sensor));
    }
  }

  return { element, show };
}

async function sensorCard(part, { tag, output, since }) {
  const schemes = ({ schemes }) => schemes.filter((scheme) => scheme.output === output);
  const tags = [...new Set([tag, ...(schemes(live.snapshot)[0]?.sensors ?? [])])].slice(0, MOST_LINES);
  const [first, ...overlays] = (await tagsNamed(tags)).values();
  const onZoom = (start, end) => location.assign(trendsLink([{ tags }], viewOf({ start, end })));
  const chart = new Chart(first, { overlays, heightRem: 11, signal: part.signal, onZoom });
  const shown = () => ({
    start: seconds(since) - AROUND_S,
    end: Math.min(now(), seconds(since) + AROUND_S),
  });
  const load = async (stillWanted) =>
    fillCharts([chart], { ...shown(), marks: await happenings(shown()), points: RAW_POINTS }, stillWanted);
  return card(
    `How ${sensorName(tag)} failed`,
    part.loaded(load, { changes: () => shown().end, everyMs: REFRESH_MS }),
    chart.element,
    output && part.live((snapshot) => schemeTable(schemes(snapshot)), "div"),
  );
}
