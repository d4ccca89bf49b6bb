// The ways from other pages into the workbench.

import { may } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { link } from "../lib/page.js";

/** For a page that is empty because the plant is not set up yet. */
export function setupLink(text = "Set the plant up") {
  const href = link("workbench", { view: "setup" });
  return may("engineer") ? h("a", { href }, text) : "An engineer can do that in the Workbench.";
}

export function workbenchLinks({ id, state, version }, isStored) {
  const to = (text, query) => h("a.button", { key: text, href: link("workbench", query) }, text);
  return (
    may("engineer") && [
      state === "unknown" && id && to("Draft a row for it", { verdict: id }),
      isStored && version && to(`Tables ${version}`, { view: "versions", version }),
    ]
  );
}
