// The demo's controls: break and repair the simulated plant.

import { may, path, send } from "../lib/api.js";
import { attempt } from "../lib/dialogs.js";
import { groupBy, h } from "../lib/dom.js";
import { capital, count, short } from "../lib/format.js";
import { card } from "../lib/widgets.js";

function faultRow({ name, description, active }) {
  const verb = active ? "Repair" : "Inject";
  const done = active ? `${name} is repaired.` : `${name} is injected. The diagnosis is not told.`;
  const onclick = () => attempt(() => send(active ? "DELETE" : "POST", path`demo/faults/${name}`), done);
  const attributes = { class: active ? "primary" : null, "aria-label": `${verb} ${name}`, onclick };
  return h(
    "li",
    { key: name },
    h("div", h("strong", name), active && " (injected)", h("div.note", description)),
    h("button", { ...attributes, disabled: !may("operator") }, verb),
  );
}

/** One part's faults. Opening a part closes the others. */
function partGroup([part, faults], place) {
  return h(
    "details",
    { key: part, name: "demo-part", open: place === 0 },
    h("summary", h("strong", capital(part)), h("span.note", ` ${count(faults.length, "fault")}`)),
    h("ul.demo-faults", faults.filter((fault) => !fault.active).map(faultRow)),
  );
}

function switchingRow(switching) {
  const note = "On: when TT1 fails, plcdiag takes it out and uses TT1r. Repair TT1, then restore it.";
  const onclick = () => attempt(() => send("PATCH", "demo", { switching: !switching }));
  const attributes = { role: "switch", "aria-checked": switching, "aria-label": "Sensor switching", onclick };
  return h(
    "div.demo-switch",
    h("div", h("strong", "Sensor switching"), h("div.note", note)),
    h("button", { ...attributes, disabled: !may("operator") }, switching ? "On" : "Off"),
  );
}

export function demoPanel({ speed, moving, can_switch: canSwitch, switching, faults }) {
  const isLower = (part) => part === part.toLowerCase();
  const parts = [...groupBy(faults, (fault) => fault.component)].sort(
    ([one], [other]) => isLower(one) - isLower(other) || one.localeCompare(other),
  );
  const injected = faults.filter((fault) => fault.active);
  return card(
    ["Simulated plant", h("span.note", `${short(speed)}× real time`)],
    h(
      "p.note",
      moving ? "Its load and weather move by themselves. " : "Its load and weather stand still. ",
      "Choose a part to break.",
    ),
    injected.length > 0 && h("ul.demo-faults", injected.map(faultRow)),
    h("div.demo-parts", { key: "parts" }, parts.map(partGroup)),
    canSwitch && switchingRow(switching),
  );
}
