// The live stream: the newest snapshot of the plant, and whether it can still be believed.

import { get, refreshSession, session, url } from "./api.js";
import { seconds } from "./format.js";

const SILENCE_MS = 3500;
const RECONNECT_PATIENCE_MS = 10_000;
const RETRY_MS = 1000;
const BACKGROUND_MS = 2000;
const UNITS_AT_FULL_PACE = 250;
const MOST_TAGS = 1000;

export const live = {
  /** GET /plant, fetched again when the rules change. */
  plant: null,
  /** The newest snapshot of GET /stream. */
  snapshot: null,
  /** Its tags by name. */
  tags: new Map(),
  /** True from when the stream stops until it is heard again. */
  lost: false,
  heardAt: null,
};

const listeners = new Set();
const awaitingStream = [];
let source, silenceTimer, retryTimer;
let wantedTags = [];
let mayHaveRestarted = false;
let fetching = false;

/** The plant's time in seconds. It is not the browser's, and in the demo it runs fast. */
export function now() {
  return seconds(live.snapshot?.time ?? live.plant.time);
}

/** A command's `value`, or its last pulse, since a step controller's are shorter than a glance. */
export function pulsed(kind, name, value) {
  const pulses = live.snapshot.pulses[kind];
  return Object.hasOwn(pulses, name) ? pulses[name] : value;
}

/** Calls `listener(snapshot)` now and on each change, until `signal` aborts. */
export function listen(listener, signal) {
  if (signal?.aborted) return;
  listeners.add(listener);
  signal?.addEventListener("abort", () => listeners.delete(listener));
  if (live.snapshot) listener(live.snapshot);
}

/**
 * Names the tags whose values the stream should carry. With none, it carries the first 200.
 * Resolves when they have come, or when the stream is lost.
 */
export async function followTags(names) {
  if (String(names) === String(wantedTags)) return;
  wantedTags = names;
  if (live.lost) return;
  connect();
  await new Promise((resolve) => awaitingStream.push(resolve));
}

export async function startLive() {
  live.plant = await get("plant");
  document.addEventListener("visibilitychange", wake);
  connect();
}

function notify() {
  for (const listener of live.snapshot ? [...listeners] : []) {
    try {
      listener(live.snapshot);
    } catch (error) {
      reportError(error); // One broken panel must not freeze the rest.
    }
  }
}

/** A list that is dear to fetch is fetched less often in a large plant. Banners and counts are not affected. */
export function paced(ms) {
  return ms * Math.max(1, live.plant.units.length / UNITS_AT_FULL_PACE);
}

function connect() {
  source?.close();
  clearTimeout(retryTimer);
  // A running timer is kept, so that changing pages cannot put off the warning.
  silenceTimer ??= setTimeout(drop, live.lost ? RECONNECT_PATIENCE_MS : SILENCE_MS);
  source = new EventSource(url("stream", { tag: wantedTags.slice(0, MOST_TAGS) }));
  source.addEventListener("snapshot", (event) => hear(JSON.parse(event.data)));
  source.addEventListener("end", drop);
  source.onerror = drop;
}

function hear(snapshot) {
  const wasLost = live.lost;
  const tags = new Map(snapshot.tags.items.map((tag) => [tag.tag, tag]));
  Object.assign(live, { snapshot, tags, lost: false, heardAt: Date.now() });
  clearTimeout(silenceTimer);
  silenceTimer = document.hidden ? null : setTimeout(drop, SILENCE_MS);
  if (document.hidden) {
    // Browsers allow six connections to a host, so tabs in the background do not hold one.
    source.close();
    retryTimer = setTimeout(connect, BACKGROUND_MS);
  }
  mayHaveRestarted ||= wasLost;
  awaitingStream.splice(0).forEach((resolve) => resolve());
  notify();
  catchUp(snapshot);
}

async function catchUp(snapshot) {
  const plantChanged = ["version", "setup"].some((key) => snapshot[key] !== live.plant[key]);
  if (fetching || !(plantChanged || mayHaveRestarted)) return;
  fetching = true;
  try {
    live.plant = await get("plant");
    mayHaveRestarted = false;
    notify();
  } catch {
    // The next snapshot tries again.
  } finally {
    fetching = false;
  }
}

function drop() {
  source.close();
  clearTimeout(silenceTimer);
  clearTimeout(retryTimer);
  silenceTimer = null;
  live.lost = true;
  awaitingStream.splice(0).forEach((resolve) => resolve());
  notify();
  retryTimer = setTimeout(reconnect, RETRY_MS);
}

async function reconnect() {
  const { name, role } = session;
  try {
    await refreshSession();
    if (session.name !== name || session.role !== role) return location.reload();
    // The service may have come back upgraded.
    if ((await get("plant")).software !== live.plant.software) return location.reload();
  } catch {
    return drop();
  }
  connect();
}

// A sleeping tablet runs no timers, so what it shows on waking may be hours old.
function wake() {
  if (document.hidden || live.lost) return;
  if (live.heardAt && Date.now() - live.heardAt > SILENCE_MS) drop();
  else connect();
}
