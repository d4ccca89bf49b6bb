// Calls an operator who is not looking: a horn by priority, and the browser's notifications.
// The service says which alarms are calling. The settings and the silence belong to this browser.

import { ask } from "../lib/dialogs.js";
import { h, s } from "../lib/dom.js";
import { seconds, words } from "../lib/format.js";
import { listen, live, now } from "../lib/live.js";
import { mark } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { canSound, play, wakeSound } from "../lib/sound.js";
import { button, field } from "../lib/widgets.js";

const PRIORITIES = ["low", "medium", "high", "critical"];
const [SETTINGS_KEY, SILENCE_KEY] = ["plcdiag.horn", "plcdiag.silenced"];
const TEST_MS = 2500;
/** A short break in the connection is not worth a horn. */
const LOST_AFTER_MS = 10_000;
const MOST_NOTICES_AT_ONCE = 3;

const notices = new Map();
let testing = null;
let testTimer;
let lossSilenced = false;
let redraw;

function settings() {
  return { horn: "low", notices: "", ...JSON.parse(localStorage.getItem(SETTINGS_KEY)) };
}

/** `least` is a priority, or "" for never. */
function reaches(priority, least) {
  return Boolean(least) && PRIORITIES.indexOf(priority) >= PRIORITIES.indexOf(least);
}

/** When the newest silenced alarm called. After the plant's clock has gone back, nothing is silenced. */
function silencedUntil() {
  if (Number(localStorage.getItem(SILENCE_KEY)) > now() + 60) localStorage.removeItem(SILENCE_KEY);
  return Number(localStorage.getItem(SILENCE_KEY));
}

/** Without a connection, a quiet horn would pass for a healthy plant. */
function isCutOff() {
  return live.lost && Date.now() - live.heardAt > LOST_AFTER_MS;
}

function dueTone() {
  const { horn: least } = settings();
  const isDue = ([priority, time]) => reaches(priority, least) && seconds(time) > silencedUntil();
  const [priority] = Object.entries(live.snapshot.horn.last_called).find(isDue) ?? [];
  return priority ?? (least && isCutOff() && !lossSilenced ? "lost" : null);
}

function silence() {
  const times = Object.values(live.snapshot.horn.last_called).map(seconds);
  localStorage.setItem(SILENCE_KEY, Math.max(silencedUntil(), ...times));
  lossSilenced = isCutOff();
  changed();
}

function update() {
  lossSilenced &&= live.lost;
  play(testing ?? dueTone());
}

function changed() {
  update();
  redraw();
}

/** The bell, and while the horn sounds the button that silences it. */
export function hornControl() {
  const due = dueTone();
  const isOff = !settings().horn;
  const label = isOff ? "Horn: off" : canSound() ? "Horn: on" : "Horn: click the page once to allow sound";
  return h(
    "span.horn",
    due && h("button.primary", { key: "silence", "data-tone": due, onclick: silence }, mark(due), "Silence"),
    h(
      "button.quiet",
      { key: "settings", "aria-label": label, title: label, onclick: showSettings },
      bell(isOff || !canSound()),
    ),
  );
}

function bell(crossed) {
  const line = { fill: "none", stroke: "currentColor", "stroke-width": 2, "stroke-linejoin": "round" };
  return s(
    "svg.mark",
    { viewBox: "0 0 24 24", "aria-hidden": true },
    s("path", { ...line, d: "M4 18l2-3v-5a6 6 0 0 1 12 0v5l2 3zM10 21.5h4" }),
    crossed && s("path", { ...line, d: "M2 2l20 20" }),
  );
}

function test(tone) {
  testing = tone;
  clearTimeout(testTimer);
  testTimer = tone && setTimeout(() => test(null), TEST_MS);
  update();
}

function showSettings() {
  const options = [
    ["Every alarm", "low"],
    ["Medium priority and above", "medium"],
    ["High priority and above", "high"],
    ["Critical alarms only", "critical"],
    ["Never", ""],
  ];
  const { horn, notices: least } = settings();
  const offered = isSecureContext && "Notification" in window;
  const tester = (tone) => button(tone === "lost" ? "No connection" : words(tone), () => test(tone));
  ask({
    title: "Horn and notifications on this screen",
    body: [
      field("Sound the horn for", "horn", {
        options,
        value: horn,
        hint: "It sounds until the alarm is acknowledged or you silence it. A new alarm sounds it again.",
      }),
      h("h3", "Test the horn"),
      h("div.row", [...PRIORITIES, "lost"].map(tester)),
      field("Show a notification for", "notices", {
        options,
        value: least,
        disabled: !offered,
        hint: offered
          ? "Keep the console open, in any tab."
          : "Browsers show notifications only from an https address, or on the service's own computer.",
      }),
    ],
    confirm: "Save",
    action: async (values) => {
      if (values.notices && (await Notification.requestPermission()) !== "granted")
        throw new Error("The browser blocks notifications from this site. Allow them, or choose Never.");
      localStorage.setItem(SETTINGS_KEY, JSON.stringify(values));
      changed();
    },
  });
}

function notice(tag, title, body) {
  try {
    const shown = new Notification(title, { tag, body, icon: "console/icon.svg", renotify: true });
    shown.onclick = () => {
      focus();
      location.assign(link("overview"));
    };
    return shown;
  } catch {
    return null; // Some tablets' browsers offer notifications, and then refuse them.
  }
}

/** Each call is shown once, and is taken back when its alarm no longer waits. */
function notify({ horn }) {
  const { notices: least } = settings();
  const cutOff = { key: "lost", time: "", priority: "critical", message: "No connection to plcdiag" };
  const calls = new Map(
    [...horn.calls, ...(isCutOff() ? [cutOff] : [])].map((call) => [call.key + call.time, call]),
  );
  for (const [id, shown] of notices) {
    if (calls.has(id)) continue;
    shown?.close();
    notices.delete(id);
  }
  const allowed = window.Notification?.permission === "granted";
  const fresh = [...calls].filter(
    ([id, call]) => !notices.has(id) && allowed && reaches(call.priority, least),
  );
  fresh.sort(([, one], [, other]) => PRIORITIES.indexOf(other.priority) - PRIORITIES.indexOf(one.priority));
  fresh.forEach(([id, call], place) => {
    const title = `${live.plant.title}: ${call.priority} alarm`;
    const body = [call.message, call.action].filter(Boolean).join("\n");
    notices.set(id, place < MOST_NOTICES_AT_ONCE ? notice(call.key, title, body) : null);
  });
}

/** `onChange` draws the frame again. */
export function startHorn(onChange) {
  redraw = onChange;
  wakeSound(redraw);
  addEventListener("storage", changed);
  listen(update);
  listen(notify);
}
