// What surrounds every page: the menu, the worst trouble, and the warning that the stream has stopped.

import { may, session } from "../lib/api.js";
import { toasts } from "../lib/dialogs.js";
import { h, render, s } from "../lib/dom.js";
import { clock, when } from "../lib/format.js";
import { followTags, listen, live, now } from "../lib/live.js";
import { mark } from "../lib/marks.js";
import { link, Page } from "../lib/page.js";
import { button, failure } from "../lib/widgets.js";
import { PAGES } from "../pages.js";
import { showAccount } from "./account.js";
import { hornControl, startHorn } from "./horn.js";
import { switchTheme } from "./theme.js";

const top = h("div.top");
const outage = h("div");
const strip = h("div");
const announcer = h("p.unseen", { role: "status" });
const main = h("main", { tabindex: -1 });
let entry, page;

export function showFrame() {
  const skip = button("Skip to the page", () => main.focus(), { class: "skip" });
  document.body.replaceChildren(h("header.frame", skip, top, outage, strip, announcer), main, toasts);
  addEventListener("hashchange", () => {
    document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
    main.focus({ preventScroll: true });
    openPage();
  });
  openPage();
  listen(drawFrame);
  startHorn(() => drawFrame(live.snapshot));
}

function allowedPages() {
  return PAGES.filter(({ role = "viewer" }) => may(role));
}

async function openPage() {
  const [, name, query] = location.hash.match(/^#\/([^?]*)\??(.*)$/) ?? [];
  page?.leave();
  entry = allowedPages().find((other) => other.name === name) ?? PAGES[0];
  const opened = (page = new Page(entry.name, new URLSearchParams(query), main, openPage));
  main.replaceChildren();
  scrollTo(0, 0);
  followTags([]);
  drawFrame(live.snapshot);
  try {
    await (await entry.module).open(opened);
    drawFrame(live.snapshot);
  } catch (error) {
    if (error.status === undefined) reportError(error);
    if (!opened.signal.aborted) showFailure(opened, error);
  }
}

function showFailure(failed, error) {
  if (!main.querySelector("h1")) main.append(h("h1", entry.title));
  main.append(failure(error), h("div.row", button("Try again", failed.reopen)));
  let wasLost = false;
  failed.onLive(() => {
    if (wasLost && !live.lost) failed.reopen();
    wasLost = live.lost;
  });
}

function drawFrame(snapshot) {
  const { items, troubles } = snapshot.concerns;
  const all = items.slice(0, troubles);
  const [worst] = all;
  const unstated = entry === PAGES[0] ? [] : all.filter((concern) => !page.states(concern));
  const { summary } = snapshot.alarms;
  document.body.classList.toggle("stale", live.lost);
  document.title = [live.lost ? "NO CONNECTION" : worst?.title, entry.title, live.plant.title]
    .filter(Boolean)
    .join(" · ");
  render(
    top,
    h(
      "div.brand",
      h("img", { src: "console/icon.svg", alt: "plcdiag" }),
      h("span", { title: live.plant.title }, live.plant.title),
    ),
    h(
      "nav",
      { "aria-label": "Pages" },
      allowedPages().map((other) => menuLink(other, summary)),
    ),
    h(
      "div.tools",
      h("span.link-state", live.lost ? "Stale " : "Live ", clock(now())),
      hornControl(),
      h("button.quiet", { onclick: switchTheme, "aria-label": "Switch between light and dark" }, themeIcon()),
      h(
        "button.quiet.account",
        { onclick: showAccount, "aria-label": `Account of ${session.name}` },
        session.name,
      ),
    ),
  );
  render(outage, live.lost && outageBanner());
  render(
    strip,
    unstated.length > 0 && troubleStrip(unstated[0], troubles - all.length + unstated.length - 1),
  );
  render(announcer, worst ? `${worst.kind}: ${worst.title}` : "");
}

function menuLink(other, { standing, unacknowledged, highest }) {
  const tally = other.name === "alarms" &&
    standing > 0 && [
      mark(highest),
      h("span.chip", { class: unacknowledged ? "solid" : null }, standing),
      h("span.unseen", `standing, ${unacknowledged} unacknowledged`),
    ];
  return h(
    "a",
    { href: link(other.name), "aria-current": other === entry ? "page" : null },
    other.title,
    tally,
  );
}

function outageBanner() {
  return h(
    "div.outage",
    h("strong", { role: "alert" }, "No connection to plcdiag. Everything on this page is stale."),
    h("span", `Last heard at ${when(now(), now() + Date.now() / 1000 - live.heardAt / 1000)}. Trying again…`),
  );
}

function troubleStrip({ tone, title, action }, more) {
  return h(
    "a.strip",
    { class: `tone-${tone}`, href: link("overview") },
    mark(tone),
    h("span.text", live.lost && "Last known: ", h("strong", title), action && ` — ${action}`),
    more > 0 && h("span.chip", `and ${more} more`),
  );
}

function themeIcon() {
  return s(
    "svg.mark",
    { viewBox: "0 0 24 24", "aria-hidden": true },
    s("circle", { cx: 12, cy: 12, r: 9, fill: "none", stroke: "currentColor", "stroke-width": 2 }),
    s("path", { d: "M12 3a9 9 0 0 1 0 18z", fill: "currentColor" }),
  );
}
