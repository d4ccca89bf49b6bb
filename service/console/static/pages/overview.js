// The page that stays on the screen: what has failed and what to do, then the plant itself.

import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { live, paced } from "../lib/live.js";
import { status } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { card } from "../lib/widgets.js";
import { banner, moreButton } from "../parts/banner.js";
import { demoPanel } from "../parts/demo-panel.js";
import { symptomCard, unitTiles, valueTiles } from "../parts/generated.js";
import { happeningsTable } from "../parts/happenings.js";
import { processPicture } from "../parts/picture.js";
import { tagsInUse } from "../parts/sensors.js";
import { happenings } from "../parts/trend-data.js";
import { presentVerdict } from "../parts/verdicts.js";

const MOST_BANNERS = 3;
const MOST_HAPPENINGS = 6;
let lastPicture;

export async function open(page) {
  const recent = page.loaded(
    async () =>
      happeningsTable((await happenings({ limit: MOST_HAPPENINGS })).slice(-MOST_HAPPENINGS), "Nothing yet."),
    { changes: (snapshot) => snapshot.events_revision, everyMs: paced(2000) },
  );
  const plant = h("div.stack");
  const latest = h("div.live", card(["Latest", h("a", { href: link("history") }, "History")], recent));
  const main = h("div.stack", page.live(banners, "div.banners.live"), plant);
  const demo =
    live.plant.demo && page.live((snapshot) => snapshot.demo && demoPanel(snapshot.demo), "div.live.fill");
  page.show(h("h1.unseen", "Overview"), demo ? h("div.beside.narrow-side", main, demo) : main, latest);

  const source = live.lost && lastPicture ? lastPicture : await get("picture");
  lastPicture = source;
  const units = live.plant.units.length;
  if (source.root) await showPicture(page, plant, source);
  if (units > 1) plant.append(unitTiles(page));
  if (!source.root && units === 1) plant.append(symptomCard(page));
  if (!source.root) plant.append(valueTiles(page));
  if (source.problem) plant.append(h("p.note", `The process picture cannot be shown. ${source.problem}`));

  // A wall screen is never reloaded by hand, and the service may come back with another picture.
  const layoutOf = (picture) => JSON.stringify([picture, Math.min(2, live.plant.units.length)]);
  const layout = layoutOf(source);
  page.loaded(async () => layoutOf(await get("picture")) !== layout && page.reopen(), {
    changes: () => live.plant,
  });
}

function banners({ concerns: { items, troubles }, diagnosis }) {
  const limited = diagnosis.items.find((verdict) => verdict.set_aside.length > 0);
  const more = troubles > MOST_BANNERS && `More trouble: ${count(troubles - MOST_BANNERS, "other cause")}`;
  return [
    items.slice(0, MOST_BANNERS).map((concern) => banner(concern, moreButton(concern))),
    limited &&
      h(
        "p.note",
        "Some rules are set aside, because the plant lacks their tags. ",
        h("a", { href: link("diagnosis", { unit: limited.unit }) }, "See what is lost"),
      ),
    more &&
      h(
        "details.more-trouble",
        h("summary", status(items[MOST_BANNERS].tone, more)),
        h(
          "div.banners",
          items
            .slice(MOST_BANNERS, troubles)
            .map((concern) => banner({ ...concern, minor: true }, moreButton(concern))),
          troubles > items.length && h("a", { href: link("alarms") }, "The rest are on the Alarms page."),
        ),
      ),
  ];
}

async function showPicture(page, parent, source) {
  await page.followTags(source.tags);
  const picture = processPicture(source);
  const verdicts = new Map();
  const units = picture.units.filter((unit) => live.plant.units.includes(unit));
  let fetching = false;
  const draw = (snapshot) => picture.update({ verdicts, inUse: tagsInUse(snapshot), marks: snapshot.marks });
  parent.append(h("div.card.live", picture.element));
  page.onLive(async (snapshot) => {
    draw(snapshot);
    if (fetching || live.lost) return;
    fetching = true;
    await Promise.all(
      units.map(async (unit) => verdicts.set(unit, await presentVerdict(unit).catch(() => null))),
    );
    fetching = false;
    if (!page.signal.aborted) draw(live.snapshot);
  });
}
