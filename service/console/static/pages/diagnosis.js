// Why: a unit's present verdict (?unit=), a stored one (?id=) or a failed sensor (?sensor=), with its evidence.

import { get, path } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { dateTime, when } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { link } from "../lib/page.js";
import { button, card, empty, pageHead } from "../lib/widgets.js";
import { banner } from "../parts/banner.js";
import { closing } from "../parts/closing.js";
import { faultTable, nearestRows, setAside, symptomTable } from "../parts/evidence.js";
import { failedSensorCards, onsetTrends } from "../parts/onset-trends.js";
import { isConfirmed, measuredTags, presentVerdict, rules, verdictName } from "../parts/verdicts.js";
import { setupLink, workbenchLinks } from "../workbench/links.js";

const MOST_TAGS_FOLLOWED = 60;
const EACH_SNAPSHOT = { changes: (snapshot) => snapshot.time, everyMs: 400 };

export async function open(page) {
  const [id, plant, sensor] = ["id", "plant", "sensor"].map((name) => page.params.get(name));
  if (sensor) return showSensor(page, sensor);
  const stored = id && (await get(path`diagnosis/${id}`, { plant }));
  const unit = stored?.unit ?? page.params.get("unit") ?? live.snapshot.diagnosis.items[0]?.unit;
  if (!unit) {
    const advice =
      "This plant has no rules yet, so nothing is diagnosed. Its tags are still recorded and shown. ";
    return page.show(pageHead("Diagnosis"), h("section.card", empty([advice, setupLink("Add rules")])));
  }
  const verdict = stored || (await presentVerdict(unit));
  if (!verdict)
    return page.show(pageHead("Diagnosis"), h("section.card", empty(`The unit ${unit} has no verdict.`)));
  await showVerdict(page, verdict, { stored, plant });
}

function showSensor(page, sensor) {
  page.states = (concern) => concern.failed_sensors.includes(sensor);
  const sensors = failedSensorCards(page);
  const toUnit = (unit) => h("a.button", { href: link("diagnosis", { unit }) }, "All symptoms");
  const head = page.loaded(
    async () => {
      const { items } = await get("concerns", { sensor });
      await sensors.show(items);
      const banners = items.map((concern) => banner(concern, concern.units.slice(0, 1).map(toUnit)));
      return items.length ? banners : h("section.card", empty(`${sensor} is not out of service now.`));
    },
    { ...EACH_SNAPSHOT, selector: "div.banners.live" },
  );
  page.show(pageHead(`Diagnosis of ${sensor}`), head, sensors.element);
}

async function showVerdict(page, first, { stored, plant }) {
  const { unit } = first;
  const hasRules = !plant && live.plant.units.includes(unit);
  let verdict = first;
  let table = hasRules ? await rules(unit) : null;
  if (hasRules) page.followTags(measuredTags(table.symptoms, table).slice(0, MOST_TAGS_FOLLOWED));
  if (!stored) page.states = (concern) => concern.units.includes(unit);

  const [symptoms, nearest, rows] = [h("div.stack"), h("div"), h("div.stack")];
  let rowsShown;
  const evidence = page.loaded(async () => {
    if (!stored) verdict = (await presentVerdict(unit)) ?? verdict;
    if (hasRules) table = await rules(unit);
    render(symptoms, setAside(verdict), symptomTable(verdict, table));
    render(nearest, nearestRows(verdict));
    // A fault table may be large, and seldom changes.
    const levels = verdict.evidence?.symptoms.map((symptom) => symptom.level);
    const wanted = JSON.stringify([table?.version, verdict.faults, verdict.candidates, levels]);
    if (wanted !== rowsShown) render(rows, faultRows(verdict, table, stored));
    rowsShown = wanted;
  }, EACH_SNAPSHOT);
  const outcome = page.loaded(() => outcomeCard(unit, stored, plant, outcome.reload), {
    changes: (snapshot) => snapshot.events_revision,
    everyMs: 2000,
  });
  const sensors = failedSensorCards(page);
  const follows = (section) => h("div.fill", { class: stored ? null : "live" }, section);
  const toPresent =
    stored && hasRules && h("a.button", { href: link("diagnosis", { unit }) }, "Show the present");
  page.show(
    pageHead(
      title(unit, stored, plant),
      live.plant.units.length > 1 && !stored && unitPicker(unit),
      toPresent,
    ),
    banners(page, () => verdict, { stored, plant, sensors }),
    sensors.element,
    h(
      "div.beside",
      follows(card("Symptoms", evidence, symptoms)),
      h(
        "div.stack",
        outcome,
        h("div", { class: stored ? null : "live" }, card("Nearest other rows", nearest)),
      ),
    ),
    follows(await onsetTrends(page, () => verdict, { plant, table })),
    follows(card("Fault table", rows)),
  );
}

/** A stored verdict that is still in force is stated as the present is. */
function banners(page, verdictNow, { stored, plant, sensors }) {
  const head = h("div.banners", { class: stored ? null : "live" });
  let concerns = [];
  const draw = () => {
    const links = !plant && workbenchLinks(verdictNow(), stored);
    render(
      head,
      concerns.map((concern, place) => banner(concern, place === 0 && links)),
    );
  };
  const inForce = () =>
    !stored || (!plant && live.snapshot.diagnosis.items.some(({ id }) => id === stored.id));
  const load = async () => {
    const past = !inForce();
    const { items } = await (past
      ? get(path`diagnosis/${stored.id}/concerns`, { plant })
      : get("concerns", { unit: verdictNow().unit }));
    concerns = items.map((concern) => ({ ...concern, past }));
    draw();
    await sensors.show(items);
  };
  page.onLive(draw);
  return [head, page.loaded(load, { ...EACH_SNAPSHOT, changes: ({ time }) => inForce() && time })];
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

function unitPicker(unit) {
  const option = (name) => h("option", { value: name, selected: name === unit }, name);
  const select = h("select", { "aria-label": "Unit" }, live.plant.units.map(option));
  return [select, button("Show", () => location.assign(link("diagnosis", { unit: select.value })))];
}
