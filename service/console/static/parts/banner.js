// The large statement at the top of a page: what has failed, and what to do. The service writes its words.

import { may } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { duration, seconds, when } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { mark } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { acknowledgeButton } from "./alarm-actions.js";
import { restoreButton } from "./sensors.js";

/** Shows an item of GET /concerns, with `buttons` beside it. With `past`, it is from history. */
export function banner(concern, ...buttons) {
  const { key, tone, kind, title, since, alarm, past, minor } = concern;
  const stale = live.lost && !past;
  const notes = [
    stale && "Stale, last known",
    past && "From history",
    kind,
    since &&
      (past ? when(since, now()) : `since ${when(since, now())} (${duration(now() - seconds(since))})`),
    alarm?.state === "acknowledged" && `acknowledged by ${alarm.acknowledged_by}`,
  ];
  // A plant that was healthy when last heard is not known to be healthy now.
  const unknown = stale && (tone === "normal" || tone === "watch");
  const shown = unknown ? "lost" : tone;
  return h(
    "section.banner",
    { key, class: `tone-${shown}${minor ? " minor" : ""}` },
    mark(shown),
    h(
      "div.banner-text",
      h("p.banner-kind", notes.filter(Boolean).join(" · ")),
      h("h2", unknown ? "The plant's state is not known" : title),
      unknown ? h("p", `When last heard: ${title}`) : body(concern),
    ),
    h(
      "div.banner-buttons",
      acknowledgeButton(alarm, "primary"),
      concern.failed_sensors.map(restoreButton),
      buttons,
    ),
  );
}

function body({ control, action, detail, consequences }) {
  return [
    control && h("p.banner-control", { key: "control" }, control),
    action && h("p.banner-action", { key: "action" }, h("strong", "What to do: "), action),
    detail && h("p.banner-detail", { key: "detail" }, detail),
    consequences.length > 0 &&
      h(
        "div.banner-consequences",
        h("strong", "Consequences:"),
        h(
          "ul",
          consequences.map((text) => h("li", text)),
        ),
      ),
  ];
}

/** The way to the page that tells more about a concern. */
export function moreButton({ link: to }) {
  const isAllowed = to && (to.page !== "workbench" || may("engineer"));
  return isAllowed && h("a.button", { href: link(to.page, to.query) }, to.text);
}
