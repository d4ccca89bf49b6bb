// One verdict with all its evidence: a unit's present one (?unit=), or a stored one (?id=).

import { get, path } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { dateTime, iso, seconds, when } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { link } from "../lib/page.js";
import { button, card, empty, pageHead } from "../lib/widgets.js";
import { acknowledgeButton } from "../parts/alarm-actions.js";
import { banner } from "../parts/banner.js";
import { Chart } from "../parts/chart.js";
import { closing } from "../parts/closing.js";
import { verdictConcern } from "../parts/concerns.js";
import { faultTable, nearestRows, symptomTable } from "../parts/evidence.js";
import { isOff } from "../parts/gauge.js";
import { bandsOf, fillCharts, happenings } from "../parts/trend-data.js";
import { isConfirmed, measuredTags, presentVerdict, rules, verdictName } from "../parts/verdicts.js";
import { workbenchLinks } from "../workbench/links.js";

const MOST_CHARTS = 6;
const MOST_TAGS_FOLLOWED = 60;
const AROUND_S = 300;
const AFTER_AT_MOST_S = 900;

export async function open(page) {
  const id = page.params.get("id");
  const plant = page.params.get("plant");
  const stored = id && (await get(path`diagnosis/${id}`, { plant }));
  const unit = stored?.unit ?? page.params.get("unit") ?? live.snapshot.diagnosis.items[0]?.unit;
  if (!stored) page.states = `unit ${unit}`;
  if (!unit) {
    const advice =
      "This plant has no symptoms table yet, so nothing is diagnosed. Its tags are still recorded and shown.";
    return page.show(pageHead("Diagnosis"), h("section.card", empty(advice)));
  }
  const hasRules = !plant && live.plant.units.includes(unit);
  let verdict = stored || (await presentVerdict(unit));
  if (!verdict)
    return page.show(pageHead("Diagnosis"), h("section.card", empty(`The unit ${unit} has no verdict.`)));
  let table = hasRules ? await rules(unit) : null;
  if (hasRules) page.followTags(measuredTags(table.symptoms, table).slice(0, MOST_TAGS_FOLLOWED));

  const [symptoms, nearest, rows] = [h("div"), h("div"), h("div.stack")];
  let rowsShown;
  const evidence = page.loaded(
    async () => {
      if (!stored) verdict = (await presentVerdict(unit)) ?? verdict;
      if (hasRules) table = await rules(unit);
      render(symptoms, symptomTable(verdict, table));
      render(nearest, nearestRows(verdict));
      // A fault table may be large, and seldom changes.
      const levels = verdict.evidence?.symptoms.map((symptom) => symptom.level);
      const wanted = JSON.stringify([table?.version, verdict.faults, verdict.candidates, levels]);
      if (wanted !== rowsShown) render(rows, faultRows(verdict, table, stored));
      rowsShown = wanted;
    },
    { changes: (snapshot) => snapshot.time, everyMs: 400 },
  );
  const head = page.live(
    ({ diagnosis }) =>
      verdictBanner(
        (!stored && diagnosis.items.find((other) => other.unit === unit)) || verdict,
        table,
        stored,
        plant,
      ),
    stored ? "div" : "div.live",
  );
  const outcome = page.loaded(() => outcomeCard(unit, stored, plant, outcome.reload), {
    changes: (snapshot) => snapshot.events_revision,
    everyMs: 2000,
  });
  const follows = (section) => h("div.fill", { class: stored ? null : "live" }, section);
  const toPresent =
    stored && hasRules && h("a.button", { href: link("diagnosis", { unit }) }, "Show the present");
  page.show(
    pageHead(
      title(unit, stored, plant),
      live.plant.units.length > 1 && !stored && unitPicker(unit),
      toPresent,
    ),
    head,
    h(
      "div.beside",
      follows(card("Symptoms", evidence, symptoms)),
      h("div.stack", outcome, follows(card("Nearest other rows", nearest))),
    ),
    follows(card("Fault table", rows)),
    follows(await onsetTrends(page, () => verdict, { plant, table })),
  );
}

function faultRows(verdict, table, stored) {
  if (!table) return empty("The table of this unit is not on this node.");
  const changed = stored && table.version !== verdict.version;
  return [
    changed && h("p.note", "The tables have changed since this verdict. These are the present rows."),
    faultTable(verdict, table, stored ? "Found then" : "Found now"),
  ];
}

/** For the present, this is the unit's last fault, since one is often closed only after its repair. */
async function outcomeCard(unit, stored, plant, onClosed) {
  const verdict = stored
    ? await get(path`diagnosis/${stored.id}`, { plant })
    : (await get("diagnosis/history", { unit, state: ["fault", "unknown"], limit: 1 })).items[0];
  if (!verdict || !isConfirmed(verdict)) return null;
  const toVerdict =
    !stored && h("a", { href: link("diagnosis", { id: verdict.id }) }, when(verdict.since, now()));
  return card([`Outcome of ${verdictName(verdict)}`, toVerdict], closing(verdict, { own: !plant, onClosed }));
}

function title(unit, stored, plant) {
  const named = [plant, live.plant.units.length > 1 || plant ? unit : null].filter(Boolean).join(", ");
  return ["Diagnosis", named && `of ${named}`, stored && `at ${dateTime(stored.since)}`]
    .filter(Boolean)
    .join(" ");
}

function verdictBanner(verdict, table, stored, plant) {
  const concern = verdictConcern(verdict, table);
  const inForce = !plant && live.snapshot.diagnosis.items.some((other) => other.id === verdict.id);
  const links = !plant && workbenchLinks(verdict, stored);
  if (stored && !inForce)
    return banner({ ...concern, kind: `From history · ${concern.kind}`, past: true }, links);
  return banner(concern, acknowledgeButton(concern.alarm, "primary"), links);
}

function unitPicker(unit) {
  const option = (name) => h("option", { value: name, selected: name === unit }, name);
  const select = h("select", { "aria-label": "Unit" }, live.plant.units.map(option));
  return [select, button("Show", () => location.assign(link("diagnosis", { unit: select.value })))];
}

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

async function onsetTrends(page, verdictNow, { plant, table }) {
  const { unit, evidence } = verdictNow();
  const symptoms = evidence?.symptoms ?? [];
  const tellingFirst = symptoms.length > MOST_CHARTS ? [...symptoms.filter(isOff), ...symptoms] : symptoms;
  const names = measuredTags(tellingFirst, table).slice(0, MOST_CHARTS);
  const known =
    plant || !names.length ? [] : (await get("tags", { tag: names }).catch(() => ({ items: [] }))).items;
  const trendsLink = (start, end) =>
    link("trends", { tag: names, unit, span: Math.round(end - start), end: iso(end) });
  const onZoom = (start, end) => !plant && location.assign(trendsLink(start, end));
  const charts = names.map(
    (tag) =>
      new Chart(known.find((other) => other.tag === tag) ?? { tag }, {
        heightRem: 9,
        signal: page.signal,
        onZoom,
      }),
  );
  const opener = h(
    "a.button",
    { hidden: !table, href: link("trends", { tag: names, unit }) },
    "Open in Trends",
  );
  const heading = h("span", "Trends");
  const stored = page.params.has("id");
  const loader = page.loaded(
    async (stillWanted) => {
      const verdict = verdictNow();
      const shown = { ...stretch(verdict, stored), plant };
      const onset = verdict.onset ? [{ time: seconds(verdict.onset), label: "Onset", tone: "watch" }] : [];
      const marks = [...onset, ...(await happenings({ ...shown, unit }))].sort(
        (one, other) => one.time - other.time,
      );
      render(heading, verdict.onset ? "Trends round the onset" : "Trends");
      opener.href = trendsLink(shown.start, shown.end);
      await fillCharts(charts, { ...shown, marks, bands: bandsOf(verdict, table) }, stillWanted);
    },
    { changes: () => stretch(verdictNow(), stored).end, everyMs: 3000 },
  );
  return card(
    [heading, opener],
    loader,
    h(
      "div.charts",
      charts.map((chart) => chart.element),
    ),
  );
}
