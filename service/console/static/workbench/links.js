// The ways from a verdict into the workbench.

import { may } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { link } from "../lib/page.js";

export function workbenchLinks({ id, state, version }, isStored) {
  const to = (text, query) => h("a.button", { key: text, href: link("workbench", query) }, text);
  return (
    may("engineer") && [
      state === "unknown" && id && to("Draft a row for it", { verdict: id }),
      isStored && version && to(`Tables ${version}`, { view: "versions", version }),
    ]
  );
}
