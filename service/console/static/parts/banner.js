// The large statement at the top of a page: what has failed, and what to do.

import { h } from "../lib/dom.js";
import { duration, seconds, when } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { mark } from "../lib/marks.js";

/** Shows a concern (see concerns.js) with `buttons` beside it. */
export function banner({ key, tone, kind, title, detail, action, since, alarm, past, minor }, ...buttons) {
  const stale = live.lost && !past;
  const notes = [
    stale && "Stale, last known",
    kind,
    since &&
      (past ? when(since, now()) : `since ${when(since, now())} (${duration(now() - seconds(since))})`),
    !past && alarm?.state === "acknowledged" && `acknowledged by ${alarm.acknowledged_by}`,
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
      unknown
        ? h("p", `When last heard: ${title}`)
        : action && h("p.banner-action", h("strong", "What to do: "), action),
      !unknown && detail && h("p.banner-detail", detail),
    ),
    h("div.banner-buttons", buttons),
  );
}
