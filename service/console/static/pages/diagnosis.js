// One verdict with all its evidence: a unit's present one (?unit=), or a stored one (?id=).

import { get, path } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { dateTime, iso, seconds } from "../lib/format.js";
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
import { fillCharts, happenings } from "../parts/trend-data.js";
import { isConfirmed, presentVerdict, rules, tagsOf } from "../parts/verdicts.js";

const MOST_CHARTS = 6;
const MOST_TAGS_FOLLOWED = 60;
const AROUND_S = 300;
const AFTER_AT_MOST_S = 900;

export async function open(page) {
  const id = page.params.get("id");
  const plant = page.params.get("plant");
  const stored = id && (await get(path`diagnosis/${id}`, { plant }));
  const unit = stored?.unit ?? page.params.get("unit") ?? live.snapshot.diagnosis.items[0]?.unit;
  if (!unit) {
    const advice =
      "This plant has no symptoms table yet, so nothing is diagnosed. Its tags are still recorded and shown.";
    return page.show(pageHead("Diagnosis"), h("section.card", empty(advice)));
  }
  const hasRules = !plant && live.plant.units.includes(unit);
  let verdict = stored || (await presentVerdict(unit));
  if (!verdict)
    return page.show(pageHead("Diagnosis"), h("section.card", empty(`The unit ${unit} has no verdict.`)));
  const tags = [...new Set(verdict.evidence?.symptoms.flatMap((symptom) => symptom.tags))];
  if (hasRules) page.followTags(tagsOf(await rules(unit)).slice(0, MOST_TAGS_FOLLOWED));

  const head = page.loaded(
    async () => {
      if (!stored) verdict = (await presentVerdict(unit)) ?? verdict;
      const table = hasRules ? await rules(unit) : null;
      const sameRules = table?.version === verdict.version;
      render(symptoms, symptomTable(verdict, table));
      render(nearest, nearestRows(verdict));
      render(
        rows,
        stored &&
          table &&
          !sameRules &&
          h("p.note", "The tables have changed since this verdict. These are the present rows."),
        table
          ? faultTable(verdict, table, stored ? "Found then" : "Found now")
          : empty("The table of this unit is not on this node."),
      );
      return verdictBanner(verdict, table, stored, plant);
    },
    { changes: (snapshot) => snapshot.time, everyMs: 400, selector: stored ? "div" : "div.live" },
  );
  const [symptoms, nearest, rows] = [h("div"), h("div"), h("div.stack")];
  const follows = (section) => (stored ? section : h("div.live.fill", section));
  const outcome = page.loaded(
    async () => {
      if (!isConfirmed(verdict) || !verdict.id) return null;
      const record = await get(path`diagnosis/${verdict.id}`, { plant });
      return card("Outcome", closing(record, { own: !plant, onClosed: outcome.reload }));
    },
    { changes: (snapshot) => `${verdict.id} ${snapshot.events_revision}`, everyMs: 2000 },
  );
  page.show(
    pageHead(
      title(unit, stored, plant),
      live.plant.units.length > 1 && !stored && unitPicker(unit),
      stored && hasRules && h("a.button", { href: link("diagnosis", { unit }) }, "Show the present"),
    ),
    head,
    h(
      "div.beside",
      follows(card("Symptoms", symptoms)),
      h("div.stack", outcome, follows(card("Nearest other rows", nearest))),
    ),
    follows(card("Fault table", rows)),
    follows(await onsetTrends(page, () => verdict, { tags, plant, hasRules })),
  );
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
  if (stored && !inForce) return banner({ ...concern, kind: `From history · ${concern.kind}`, past: true });
  return banner(concern, acknowledgeButton(concern.alarm, "primary"));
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
  return {
    start,
    end: verdict.state === "transient" && !stored ? now() : Math.min(now(), since + AFTER_AT_MOST_S),
  };
}

async function onsetTrends(page, verdictNow, { tags, plant, hasRules }) {
  const { unit, evidence } = verdictNow();
  const telling = new Set(evidence?.symptoms.filter(isOff).flatMap((symptom) => symptom.tags));
  const names = tags.length > MOST_CHARTS ? [...new Set([...telling, ...tags])].slice(0, MOST_CHARTS) : tags;
  const known =
    plant || !names.length ? [] : (await get("tags", { tag: names }).catch(() => ({ items: [] }))).items;
  const trendsLink = (start, end) =>
    link("trends", { tag: names, unit, span: Math.round(end - start), end: iso(end) });
  const onZoom = (start, end) => !plant && location.assign(trendsLink(start, end));
  const charts = names.map(
    (tag) =>
      new Chart(known.find((other) => other.tag === tag) ?? { tag }, {
        heightRem: 8,
        signal: page.signal,
        onZoom,
      }),
  );
  const opener = h(
    "a.button",
    { hidden: !hasRules, href: link("trends", { tag: names, unit }) },
    "Open in Trends",
  );
  const stored = page.params.has("id");
  const loader = page.loaded(
    async (stillWanted) => {
      const verdict = verdictNow();
      const shown = { ...stretch(verdict, stored), plant };
      const onset = verdict.onset ? [{ time: seconds(verdict.onset), label: "Onset", tone: "watch" }] : [];
      const marks = [...onset, ...(await happenings({ ...shown, unit }))].sort(
        (one, other) => one.time - other.time,
      );
      opener.href = trendsLink(shown.start, shown.end);
      await fillCharts(
        charts,
        { ...shown, marks, rules: hasRules ? (await rules(unit)).symptoms : [] },
        stillWanted,
      );
    },
    { changes: () => stretch(verdictNow(), stored).end, everyMs: 3000 },
  );
  return card(
    ["Trends round the onset", opener],
    loader,
    h(
      "div.columns",
      charts.map((chart) => chart.element),
    ),
  );
}
