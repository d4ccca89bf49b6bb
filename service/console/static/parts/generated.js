// The overview of a plant without a picture: its units, its symptoms and its values, as tiles.

import { get } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count, words } from "../lib/format.js";
import { live, paced } from "../lib/live.js";
import { mark, status } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { button, card, empty } from "../lib/widgets.js";
import { symptomTable } from "./evidence.js";
import { isGood, tagValue } from "./tags.js";
import { isTrouble, rules, STATES, verdictName, verdictTone } from "./verdicts.js";

const FIRST_UNITS = 60;
const MOST_VALUES = 48;

/** One tile a unit, the worst first, so that trouble is at the top left among a thousand. */
export function unitTiles(page) {
  let verdicts = [];
  let most = FIRST_UNITS;
  const finder = h("input", {
    type: "search",
    "aria-label": "Find a unit",
    placeholder: "Find a unit",
    oninput: draw,
  });
  const tiles = h("div.stack");

  function showAll() {
    most = Infinity;
    draw();
  }

  function draw() {
    const found = verdicts.filter((verdict) =>
      verdict.unit.toLowerCase().includes(finder.value.trim().toLowerCase()),
    );
    render(
      tiles,
      found.length
        ? h("ul.tiles.units", found.slice(0, most).map(unitTile))
        : empty("No unit has that name."),
      found.length > most && h("div.row", button(`Show all ${count(found.length, "unit")}`, showAll)),
    );
  }

  const loader = page.loaded(
    async () => {
      const all = await allVerdicts();
      const lit = new Set(all.filter((verdict) => isTrouble(verdict) || otherTrouble(verdict)));
      verdicts = [...lit, ...all.filter((verdict) => !lit.has(verdict))];
      draw();
    },
    {
      changes: (snapshot) =>
        `${snapshot.events_revision} ${Object.values(snapshot.diagnosis.counts)} ${snapshot.alarms.revision}`,
      everyMs: paced(1000),
    },
  );
  const tally = page.live(({ diagnosis }) => stateCounts(diagnosis.counts), "div.row.tally");
  return h("div.live", card(["Units", finder], tally, loader, tiles));
}

async function allVerdicts() {
  const verdicts = [];
  let cursor;
  do {
    const answer = await get("diagnosis", { evidence: false, limit: 1000, cursor });
    verdicts.push(...answer.items);
    cursor = answer.next;
  } while (cursor);
  return verdicts;
}

export function stateCounts(counts) {
  const present = Object.keys(STATES).filter((state) => counts[state]);
  return present.map((state) =>
    h("span", `${STATES[state]}: `, h("strong.value", counts[state].toLocaleString("en"))),
  );
}

/** What the service states about a unit whose verdict tells of no trouble, such as a failed sensor. */
function otherTrouble(verdict) {
  const { items, troubles } = live.snapshot.concerns;
  return !isTrouble(verdict) && items.slice(0, troubles).find(({ units }) => units.includes(verdict.unit));
}

function unitTile(verdict) {
  const other = otherTrouble(verdict);
  const lit = other || isTrouble(verdict);
  const tone = other ? other.tone : verdictTone(verdict);
  return h(
    "li",
    { key: verdict.unit, class: lit ? "wide" : null },
    h(
      "a.tile",
      {
        href: link("diagnosis", { unit: verdict.unit }),
        class: lit ? `lit tone-${tone}` : null,
        title: verdict.unit,
      },
      h("span.tile-name", verdict.unit),
      h(
        "span.status",
        tone !== "normal" && mark(tone),
        h("span.value.tile-name", { class: lit ? null : "note" }, other ? other.title : verdictName(verdict)),
      ),
    ),
  );
}

/** The symptoms of a plant's only unit. */
export function symptomCard(page) {
  const symptoms = page.loaded(
    async () => {
      const [verdict] = live.snapshot.diagnosis.items;
      return verdict && symptomTable(verdict, await rules(verdict.unit));
    },
    { changes: (snapshot) => snapshot.time, everyMs: 400 },
  );
  return h("div.live", card("Symptoms", symptoms));
}

/** The first tags of the plant, of which those that are not good come first. */
export function valueTiles(page) {
  return page.live(({ tags, marks, limits }) => {
    const shown = [...tags.items].sort((one, other) => isGood(one) - isGood(other)).slice(0, MOST_VALUES);
    const rest =
      tags.total > shown.length &&
      h("a", { href: link("health", { view: "tags" }) }, `All ${count(tags.total, "tag")}`);
    const tiles = shown.map((tag) => valueTile(tag, markOf(tag, marks, limits)));
    return card(
      ["Values", rest],
      tiles.length ? h("ul.tiles", tiles) : empty("Values appear here once the plant has tags."),
    );
  });
}

function markOf(tag, marks, limits) {
  const part = marks.find(
    ({ component, prefix }) => component === tag.component && tag.tag.startsWith(prefix),
  );
  if (part) return { tone: part.tone, text: `${tag.component}: ${part.label}` };
  const limit = limits.find((one) => one.tag === tag.tag);
  return limit && { tone: limit.priority, text: `${words(limit.kind)} limit` };
}

function valueTile(tag, marked) {
  return h(
    "li",
    { key: tag.tag },
    h(
      "a.tile",
      {
        href: link("trends", { tag: tag.tag }),
        class: marked ? `lit tone-${marked.tone}` : null,
        title: tag.description || null,
      },
      h("span.tile-name", tag.tag),
      h("span.tile-value", tagValue(tag)),
      marked ? status(marked.tone, marked.text) : h("span.note.tile-name", tag.description),
    ),
  );
}
