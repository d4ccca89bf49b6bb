// The alarm lists, their log and the report.

import { may } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, dateTime, when, words } from "../lib/format.js";
import { now } from "../lib/live.js";
import { priority, status } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { button, choices, field, pageHead, table, tabs, twoLines, valuesOf } from "../lib/widgets.js";
import {
  acknowledgeAll,
  acknowledgeButton,
  ALARM_STATES,
  awaitsOperator,
  showAlarm,
} from "../parts/alarm-actions.js";
import { alarmReport } from "../parts/alarm-report.js";
import { search } from "../parts/search.js";

const VIEWS = { list: ["List", list], log: ["Log", log], report: ["Report", alarmReport] };
const LISTS = ["standing", "shelved", "suppressed", "out_of_service"];
const PRIORITIES = ["critical", "high", "medium", "low"];

export function open(page) {
  const [title, content] = VIEWS[page.params.get("view")] ?? VIEWS.list;
  const links = Object.entries(VIEWS).map(([view, [text]]) => [text, link("alarms", { view })]);
  page.show(pageHead("Alarms", tabs("Alarm views", links, title)), content(page));
}

function list(page) {
  let state = "standing";
  const choose = (chosen) => {
    state = chosen;
    alarms.restart();
  };
  const filter = h(
    "form.row.fields",
    { role: "search", oninput: () => alarms.restart(), onsubmit: (event) => event.preventDefault() },
    field("Find", "search", { type: "search", maxlength: 200 }),
    field("Priority", "priority", {
      options: [["Any", ""], ...PRIORITIES.map((name) => [words(name), name])],
    }),
  );
  const view = (items, { summary, total, current, max_shelve_s }) => {
    const waiting = items.filter(awaitsOperator);
    const filtered = Object.values(valuesOf(filter)).some(Boolean);
    const none = filtered ? "No alarm matches the search." : `No alarm is ${words(state).toLowerCase()}.`;
    const doubt = status("lost", "Nothing is keeping this list up to date. Alarms may be missing.");
    return [
      !current && h("p.notice.tone-lost", { key: "doubt" }, doubt),
      h(
        "div.card-head",
        choices(
          "List",
          LISTS.map((name) => [`${words(name)} (${summary[name]})`, name]),
          state,
          choose,
        ),
        may("operator") &&
          waiting.length > 1 &&
          button(`Acknowledge these ${waiting.length}…`, () => acknowledgeAll(waiting)),
      ),
      table("Alarms", columns(max_shelve_s), items, { key: (alarm) => alarm.key, rowClass, none }),
      total > items.length &&
        h("p.note", `${items.length} of ${count(total, "alarm")}, the most urgent first.`),
    ];
  };
  const changes = (snapshot) => `${snapshot.alarms.revision} ${snapshot.alarms.current}`;
  const alarms = page.paged("alarms", () => ({ state, ...valuesOf(filter) }), view, {
    changes,
    everyMs: 300,
  });
  return h("section.card.live", filter, alarms);
}

function rowClass(alarm) {
  return alarm.state === "unacknowledged" ? `lit tone-${alarm.priority}` : null;
}

function columns(longestShelf) {
  const buttons = (alarm) => [
    acknowledgeButton(alarm, "primary"),
    button("More…", () => showAlarm(alarm, longestShelf), { "aria-label": `More about: ${alarm.message}` }),
  ];
  return [
    [
      "Priority",
      (alarm) =>
        twoLines(
          alarm.active ? priority(alarm.priority) : words(alarm.priority),
          when(alarm.raised_at, now()),
        ),
      "tight",
    ],
    ["Alarm", describe],
    ["State", (alarm) => twoLines(ALARM_STATES[alarm.state], stateNote(alarm))],
    ["Actions", buttons, "actions"],
  ];
}

function describe(alarm) {
  const last = alarm.comments.at(-1);
  const message = alarm.verdict_id
    ? h("a", { href: link("diagnosis", { id: alarm.verdict_id }) }, alarm.message)
    : alarm.message;
  return [
    h("div", h("strong", message)),
    alarm.action && h("div", alarm.action),
    alarm.gathered_count > 0 && h("div.note", `Explains ${count(alarm.gathered_count, "other alarm")}.`),
    last && h("div.note", `${last.who}: ${last.text}`),
  ];
}

function stateNote(alarm) {
  if (alarm.state === "acknowledged")
    return `by ${alarm.acknowledged_by}, ${when(alarm.acknowledged_at, now())}`;
  if (alarm.state === "shelved") return `until ${when(alarm.shelved_until, now())}: ${alarm.reason}`;
  if (alarm.state === "suppressed") return "another alarm explains it";
  return alarm.state === "out_of_service" && alarm.reason;
}

function log(page) {
  const steps = [
    ["Time", (step) => dateTime(step.time), "tight"],
    ["Priority", (step) => words(step.priority), "tight"],
    ["Alarm", (step) => step.message],
    ["Change", (step) => twoLines(words(step.change), step.who && `by ${step.who}`)],
    ["Comment", (step) => step.comment],
  ];
  const view = (items) => table("Alarm log", steps, items, { none: "No alarm changed in this time." });
  return search(page, { route: "alarms/log", csv: "alarms/log.csv", view });
}
