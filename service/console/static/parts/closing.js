// The operator's last word on a diagnosis: was it right, and what was repaired.

import { may, path, send } from "../lib/api.js";
import { ask, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { dateTime } from "../lib/format.js";
import { button, facts, field } from "../lib/widgets.js";
import { fieldTime, timeField } from "./time-range.js";
import { verdictName } from "./verdicts.js";

export const OUTCOMES = { confirmed: "Confirmed", wrong: "Wrong" };

async function close(verdict, outcome) {
  const earlier = verdict.closure ?? {};
  const wrong = outcome === "wrong";
  const closed = await ask({
    title: `Close ${verdictName(verdict)} as ${outcome}`,
    body: [
      field(wrong ? "Real cause" : "Cause found (optional)", "cause", {
        required: wrong,
        value: earlier.cause,
      }),
      field("Repair (optional)", "repair", { rows: 3, value: earlier.repair }),
      timeField("Repaired at (optional)", "repaired_at", earlier.repaired_at),
    ],
    confirm: `Close as ${outcome}`,
    action: (values) =>
      send("POST", path`diagnosis/${verdict.id}/close`, {
        ...values,
        outcome,
        repaired_at: fieldTime(values.repaired_at),
      }),
  });
  if (closed) toast(`Closed as ${outcome}.`);
  return closed;
}

/** `verdict` is a stored one, with its closure. Another plant's can be read here but not closed. */
export function closing(verdict, { own, onClosed }) {
  const { closure } = verdict;
  const offer = (text, outcome) => button(text, async () => (await close(verdict, outcome)) && onClosed());
  return [
    closure
      ? facts([
          ["Closed as", h("strong", OUTCOMES[closure.outcome])],
          ["By", `${closure.who}, ${dateTime(closure.time)}`],
          closure.cause && ["Cause", closure.cause],
          closure.repair && ["Repair", closure.repair],
          closure.repaired_at && ["Repaired at", dateTime(closure.repaired_at)],
        ])
      : h("p", "Not closed yet. When the part has been looked at, record what was found."),
    own &&
      may("operator") &&
      h(
        "div.row",
        { key: "buttons" },
        offer("Close as confirmed…", "confirmed"),
        offer("Close as wrong…", "wrong"),
      ),
  ];
}
