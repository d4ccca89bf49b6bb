// The demo's controls: break and repair the simulated plant.

import { may, path, send } from "../lib/api.js";
import { attempt } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { short } from "../lib/format.js";
import { card } from "../lib/widgets.js";

function faultRow({ name, description, active }) {
  const verb = active ? "Repair" : "Inject";
  const done = active ? `${name} is repaired.` : `${name} is injected. The diagnosis is not told.`;
  const onclick = () => attempt(() => send(active ? "DELETE" : "POST", path`demo/faults/${name}`), done);
  return h(
    "li",
    { key: name, class: active ? "active" : null },
    h("div", h("strong", name), active && " (injected)", h("div.note", description)),
    h(
      "button",
      {
        class: active ? "primary" : null,
        "aria-label": `${verb} ${name}`,
        disabled: !may("operator"),
        onclick,
      },
      verb,
    ),
  );
}

export function demoPanel({ speed, switching, faults }) {
  const flip = () => attempt(() => send("PATCH", "demo", { switching: !switching }));
  return card(
    ["Simulated plant", h("span.note", `${short(speed)}× real time`)],
    h("ul.demo-faults", [...faults].sort((one, other) => one.name.localeCompare(other.name)).map(faultRow)),
    h(
      "div.demo-switch",
      h(
        "div",
        h("strong", "Sensor switching"),
        h(
          "div.note",
          "On: a TT1 fault ends in a switch to TT1r. Repair TT1, then restore it. Off: the fault table names the fault.",
        ),
      ),
      h(
        "button",
        {
          role: "switch",
          "aria-checked": switching,
          "aria-label": "Sensor switching",
          disabled: !may("operator"),
          onclick: flip,
        },
        switching ? "On" : "Off",
      ),
    ),
  );
}
