// What an operator can do with alarms.

import { get, may, send } from "../lib/api.js";
import { ask, attempt, tell, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { count, dateTime, duration, words } from "../lib/format.js";
import { priority } from "../lib/marks.js";
import { button, facts, failure, field, table } from "../lib/widgets.js";

const SHELF_TIMES_S = [900, 3600, 7200, 14_400, 28_800, 43_200, 86_400];
const STANDING = ["unacknowledged", "acknowledged", "returned_unacknowledged"];

export const ALARM_STATES = {
  normal: "Normal",
  unacknowledged: "Unacknowledged",
  acknowledged: "Acknowledged",
  returned_unacknowledged: "Returned, unacknowledged",
  shelved: "Shelved",
  suppressed: "Suppressed",
  out_of_service: "Out of service",
};

export function awaitsOperator(alarm) {
  return alarm.state.endsWith("unacknowledged");
}

async function act(verb, alarms, more) {
  const { stored } = await send("POST", `alarms/${verb}`, {
    keys: alarms.map((alarm) => alarm.key),
    ...more,
  });
  if (!stored)
    tell("Done, but not stored", h("p", "The disk refused it. It holds for now, but a crash would undo it."));
}

/** A button, or nothing if there is nothing to acknowledge or the role does not allow it. */
export function acknowledgeButton(alarm, kind) {
  if (!alarm || !awaitsOperator(alarm) || !may("operator")) return null;
  return button("Acknowledge", () => attempt(() => act("acknowledge", [alarm]), "Acknowledged."), {
    class: kind,
  });
}

/** Only the alarms that were on screen when it was asked: one that comes meanwhile stays unacknowledged. */
export function acknowledgeAll(alarms) {
  return ask({
    title: `Acknowledge ${count(alarms.length, "alarm")}?`,
    body: field("Comment (optional)", "comment"),
    confirm: "Acknowledge",
    action: ({ comment }) => act("acknowledge", alarms, comment ? { comment } : {}),
  });
}

function shelve(alarm, longest) {
  const times = [...SHELF_TIMES_S.filter((time) => time < longest), longest];
  return ask({
    title: "Shelve this alarm",
    body: [
      h("p", alarm.message),
      field("Reason", "reason", { required: true }),
      field("For", "length", {
        options: times.map((time) => [duration(time), time]),
        value: 3600,
        hint: "It then comes back by itself.",
      }),
    ],
    confirm: "Shelve",
    action: ({ reason, length }) => act("shelve", [alarm], { reason, duration_s: Number(length) }),
  });
}

function takeOutOfService(alarm) {
  return ask({
    title: "Take this alarm out of service",
    body: [
      h("p", alarm.message),
      field("Reason", "reason", { required: true, hint: "It stays silent until an engineer returns it." }),
    ],
    confirm: "Take out of service",
    action: ({ reason }) => act("out-of-service", [alarm], { reason }),
  });
}

function comment(alarm) {
  return ask({
    title: "Comment on this alarm",
    body: [h("p", alarm.message), field("Comment", "comment", { required: true, rows: 3 })],
    confirm: "Add comment",
    action: (values) => act("comment", [alarm], values),
  });
}

function actions(alarm, longestShelf) {
  const offer = (text, run, done) =>
    button(text, async ({ currentTarget }) => {
      if (!(await run())) return;
      currentTarget.closest("dialog").close();
      toast(done);
    });
  const out = alarm.state === "out_of_service";
  return [
    may("operator") && [
      offer("Comment…", () => comment(alarm), "Comment added."),
      STANDING.includes(alarm.state) && offer("Shelve…", () => shelve(alarm, longestShelf), "Shelved."),
      alarm.state === "shelved" &&
        offer("Unshelve", () => attempt(() => act("unshelve", [alarm])), "Unshelved."),
    ],
    may("engineer") &&
      !out &&
      offer("Take out of service…", () => takeOutOfService(alarm), "Taken out of service."),
    may("engineer") &&
      out &&
      offer("Return to service", () => attempt(() => act("in-service", [alarm])), "Back in service."),
  ];
}

/** The alarm's whole story, and every action but acknowledging. */
export async function showAlarm(alarm, longestShelf) {
  const steps = [
    ["Time", (step) => dateTime(step.time), "tight"],
    ["Change", (step) => words(step.change)],
    ["By", (step) => step.who],
    ["Comment", (step) => step.comment],
  ];
  const log = await get("alarms/log", { key: alarm.key, limit: 10 }).then(
    ({ items }) => table("The alarm's last changes", steps, items),
    failure,
  );
  tell(alarm.message, [
    h("div.row", actions(alarm, longestShelf)),
    facts([
      ["Priority", priority(alarm.priority)],
      ["State", ALARM_STATES[alarm.state]],
      ["Source", `${words(alarm.source)} (${alarm.subject})`],
      alarm.action && ["What to do", alarm.action],
      alarm.reason && ["Reason", alarm.reason],
      alarm.shelved_until && ["Shelved until", dateTime(alarm.shelved_until)],
    ]),
    alarm.gathered_count > 0 && [
      h("h3", `It explains ${count(alarm.gathered_count, "other alarm")}`),
      h(
        "ul",
        alarm.gathered.map((other) => h("li", other.message)),
      ),
    ],
    h("h3", "Last changes"),
    log,
  ]);
}
