// The present risk, the plant's dependability models, and each component's failure history.

import { get, path } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { dateTime, duration, NOTHING, short, words } from "../lib/format.js";
import { live } from "../lib/live.js";
import { status } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { card, empty, failure, field, pageHead, table, tabs, twoLines, valuesOf } from "../lib/widgets.js";
import { chance, Curves } from "../parts/curves.js";
import { details, hours, results } from "../parts/solution.js";

const VIEWS = { models: ["Models", models], components: ["Failure history", components] };
const STATES = {
  normal: ["normal", "Normal"],
  degraded: ["medium", "Degraded"],
  unknown: ["lost", "Not known"],
  down: ["high", "Down"],
};
const MOST_NAMED = 6;

export function open(page) {
  const [title, content] = VIEWS[page.params.get("view")] ?? VIEWS.models;
  const links = Object.entries(VIEWS).map(([view, [text]]) => [text, link("dependability", { view })]);
  page.show(pageHead("Dependability", tabs("Dependability views", links, title)), content(page));
}

/** Changes each `seconds`, for what no event announces, such as an edited file. */
function every(seconds) {
  return Math.floor(performance.now() / 1000 / seconds);
}

function models(page) {
  const solved = h("div.stack");
  let known, offer;
  const risks = page.loaded(
    async () => {
      const { items } = await get("dependability/models");
      const usable = items.filter((model) => model.present);
      const listed = JSON.stringify(
        usable.map(({ name, title, present }) => [name, title, present.usual_risk]),
      );
      solved.hidden = !usable.length;
      if (usable.length && listed !== known) (offer ??= solver(page, solved))(usable);
      known = listed;
      return presentRisk(items);
    },
    {
      changes: ({ events_revision, health }) => `${events_revision} ${health.status} ${every(5)}`,
      selector: "div.stack.live",
    },
  );
  return [card("Present risk", risks), solved];
}

function some(names) {
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
  return names.slice(0, MOST_NAMED).join(", ") + more;
}

function percent(value) {
  if (value > 0 && value < 1e-8) return "under 0.000001%";
  return value < 1 && value >= 0.995 ? "over 99%" : `${short(100 * value, 2)}%`;
}

function presentRisk(items) {
  if (!items.length) return empty("No models yet. Put one in the plant folder, as dependability/NAME.toml.");
  const usable = items.filter((model) => model.present && !model.proposal);
  const proposals = items.filter((model) => model.proposal).map((model) => model.title);
  const state = ({ present }) => {
    const { failed, unknown } = present;
    const lines = [
      failed.length && `Failed: ${some(failed)}`,
      unknown.length && `Not known: ${some(unknown)}`,
    ];
    return twoLines(h("span.value", status(...STATES[present.state])), lines.filter(Boolean).join(". "));
  };
  const risk = ({ present: { risk, risk_at_worst, usual_risk } }) =>
    twoLines(
      h("span.value", percent(risk), risk_at_worst > risk && ` to ${percent(risk_at_worst)}`),
      risk_at_worst > usual_risk && `usually ${percent(usual_risk)}`,
    );
  const named = ({ title, present: { unwatched } }) =>
    twoLines(title, unwatched.length > 0 && `Not watched: ${some(unwatched)}`);
  const columns = [
    ["Model", named],
    ["State", state],
    ["Down within 24 h", risk, "number"],
    ["One failure from down", ({ present }) => some(present.single_points) || NOTHING],
  ];
  const rowClass = ({ present }) => present.state !== "normal" && `lit tone-${STATES[present.state][0]}`;
  return [
    usable.length > 0 && table("Present risk", columns, usable, { key: (model) => model.name, rowClass }),
    usable.length > 0 && h("p.note", "The chance of being down within a day, if nothing is repaired."),
    live.snapshot.concerns.items
      .filter(({ failed_sensors, control }) => failed_sensors.length && control)
      .map(({ control }) =>
        h("p.note", `A reserve sensor covers a failed one only if it is controlled on. ${control}`),
      ),
    proposals.length > 0 &&
      h(
        "p.note",
        `Only proposed, so left out here: ${some(proposals)}. Compare a proposal with the plant below.`,
      ),
    items
      .filter((model) => !model.present)
      .map(({ name, problems }) => failure({ message: `The model ${name} cannot be used.`, problems })),
  ];
}

/** Fills `into`, and returns the function that tells it which models there are. */
function solver(page, into) {
  const chosen = { model: page.params.get("model"), other: page.params.get("other") ?? "" };
  const plots = [
    new Curves("availability", "Availability", page.signal),
    new Curves("reliability", "Reliability", page.signal),
  ];
  const key = h("p.note");
  const charts = card(
    "From a start with every part working",
    h(
      "div.columns",
      plots.map((plot) => plot.element),
    ),
    key,
  );
  const more = h("div.stack");
  charts.hidden = true;
  const summary = page.loaded(
    async (wanted) => {
      const { model, other } = chosen;
      const show = (solutions) => {
        if (!wanted()) return;
        charts.hidden = !solutions.length;
        plots.forEach((plot) => plot.show(solutions));
        render(key, solutions[1] && `Solid: ${solutions[0].name}. Dashed: ${solutions[1].name}.`);
        render(more, solutions.slice(0, 1).map(details));
      };
      try {
        const route = other
          ? path`dependability/models/${model}/compare/${other}`
          : path`dependability/models/${model}`;
        const answer = await get(route);
        const solutions = other ? [answer.first, answer.other] : [answer];
        show(solutions);
        return [
          solutions[0].description && h("p.note", solutions[0].description),
          results(solutions, answer.gain),
        ];
      } catch (error) {
        show([]);
        throw error;
      }
    },
    { changes: () => every(60) },
  );
  const onchange = (event) => {
    page.remember(Object.assign(chosen, valuesOf(event.currentTarget)));
    summary.reload();
  };
  const form = h("form.row.fields", { onchange });
  into.append(card("In the long run", form, summary), charts, more);
  return (usable) => {
    const has = (name) => usable.some((model) => model.name === name);
    if (!has(chosen.model)) chosen.model = (usable.find((model) => !model.proposal) ?? usable[0]).name;
    if (!has(chosen.other)) chosen.other = "";
    const options = usable.map(({ name, title, proposal }) => [
      proposal ? `${title} (proposed)` : title,
      name,
    ]);
    // The first time, the summary is loading by itself.
    if (form.hasChildNodes()) summary.reload();
    form.replaceChildren(
      field("Model", "model", { options, value: chosen.model }),
      field("Compare with", "other", { options: [["Nothing", ""], ...options], value: chosen.other }),
    );
  };
}

function components(page) {
  const spread = (name, text) => (item) => {
    const { value, low, high } = item[name];
    if (low == null) return NOTHING;
    const ends = high == null ? `over ${text(low)}` : `${text(low)} to ${text(high)}`;
    return item.evidence === "enough" ? twoLines(text(value), ends) : h("span.note", ends);
  };
  const failures = ({ failures, suspected, wrong }) =>
    twoLines(
      String(failures),
      [suspected && `${suspected} suspected`, wrong && `${wrong} wrong, left out`].filter(Boolean).join(", "),
    );
  const time = (name) => (item) => duration(item[name] * 3600);
  const columns = [
    ["Component", (item) => item.component],
    ["Evidence", (item) => words(item.evidence), "tight"],
    ["Failures", failures, "number"],
    ["Up", time("up_h"), "number"],
    ["Down", time("down_h"), "number"],
    ["Neither", time("unobserved_h"), "number"],
    ["MTBF", spread("mtbf_h", hours), "number"],
    ["Mean downtime", spread("mean_downtime_h", hours), "number"],
    ["Availability", spread("availability", chance), "number"],
  ];
  const view = (items, { start, end, confidence }) => [
    table("Failure history", columns, items, {
      key: (item) => item.component,
      none: "No fault table or sensor check names a component.",
    }),
    h(
      "p.note",
      `From ${dateTime(start)} to ${dateTime(end)}. Ranges are ${100 * confidence}% confidence intervals. `,
      "With too few failures and repairs, only the range is given. Time without data is neither up nor down.",
    ),
  ];
  const options = { changes: () => every(30), limit: 200, selector: "div.stack.live" };
  return card(
    "Components, longest down first",
    page.paged("dependability/history", () => ({}), view, options),
  );
}
