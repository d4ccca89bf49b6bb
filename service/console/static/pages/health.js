// Whether what the console shows can be trusted: sensors, devices, tags, the service and the other nodes.

import { get } from "../lib/api.js";
import { groupBy, h } from "../lib/dom.js";
import { bytes, count, duration, NOTHING, number, when, words } from "../lib/format.js";
import { live, now } from "../lib/live.js";
import { status } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { card, facts, field, pageHead, table, tabs, twoLines, valuesOf } from "../lib/widgets.js";
import { stateCounts } from "../parts/generated.js";
import { schemeTable, sensorTable } from "../parts/sensors.js";
import { tagValue } from "../parts/tags.js";
import { isTrouble, verdictStatus } from "../parts/verdicts.js";

const VIEWS = { plant: ["This plant", thisPlant], tags: ["Tags", tags], nodes: ["All plants", allPlants] };
const SERVICE_TONES = { ok: "normal", degraded: "medium", standby: "watch", down: "lost" };
const DEVICE_TONES = { online: "normal", connecting: "watch", offline: "lost" };
const MOST_TAGS_FOLLOWED = 100;
const SLOW_MS = 5000;
const always = (snapshot) => snapshot.time;

export function open(page) {
  const [title, content] = VIEWS[page.params.get("view")] ?? VIEWS.plant;
  const links = Object.entries(VIEWS).map(([view, [text]]) => [text, link("health", { view })]);
  page.show(pageHead("Health", tabs("Health views", links, title)), content(page));
}

function thisPlant(page) {
  const { sensors, schemes } = live.snapshot;
  page.followTags(
    [...sensors.map((sensor) => sensor.tag), ...schemes.map((scheme) => scheme.output)].slice(
      0,
      MOST_TAGS_FOLLOWED,
    ),
  );
  const equipment = page.live(
    (snapshot) => [
      card("Sensors", sensorTable(snapshot.sensors)),
      snapshot.schemes.length > 0 && card("Redundant measurements", schemeTable(snapshot.schemes)),
      card("Devices", deviceTable(snapshot.devices)),
    ],
    "div.stack.live",
  );
  const service = page.live(({ health }) => serviceCard(health));
  const notifications = page.loaded(notificationCard, { changes: always, everyMs: SLOW_MS });
  return h("div.beside", equipment, h("div.stack", service, notifications));
}

function deviceTable(devices) {
  const columns = [
    ["Device", (device) => twoLines(h("strong", device.device), device.protocol)],
    [
      "State",
      (device) =>
        twoLines(
          status(DEVICE_TONES[device.state], words(device.state)),
          device.warning && status("low", device.warning),
        ),
    ],
    [
      "Answers in",
      (device) => h("span.value", device.state === "online" ? duration(device.latency_s) : NOTHING),
      "number",
    ],
    ["Last good read", (device) => (device.last_good ? when(device.last_good, now()) : "Never"), "number"],
    devices.some((device) => device.skew_s != null) && [
      "Clock is off by",
      (device) => `${number(device.skew_s, 1)} s`,
      "number",
    ],
    ["Errors", (device) => twoLines(device.errors, device.last_error && `Last: ${device.last_error}`)],
  ];
  const rowClass = (device) => (device.state === "offline" ? "lit tone-lost" : null);
  return table("Devices", columns, devices, {
    key: (device) => device.device,
    rowClass,
    none: "This plant has no devices.",
  });
}

function serviceCard({ status: state, problems, node, leading, scanning, uptime_s, storage, timing }) {
  const check = (good, yes, no) => (good ? yes : status("medium", no));
  const { warnings, software, version } = live.plant;
  return card(
    ["Service", status(SERVICE_TONES[state], h("span.value", words(state)))],
    problems.map((problem) => h("p.notice", { class: `tone-${SERVICE_TONES[state]}` }, problem)),
    facts([
      ["Node", `${node} (${leading ? "leading" : "standby"})`],
      ["Running for", duration(uptime_s)],
      ["Scan", check(scanning, `every ${duration(timing.period_s)}`, "Not scanning")],
      ["Scans missed", `${timing.missed.toLocaleString("en")} of ${timing.scans.toLocaleString("en")}`],
      ["99% start within", duration(timing.late_p99_s)],
      ["Database", check(storage.database_ok, "Ok", "Not reached")],
      ["Disk", check(storage.disk_ok, "Ok", "Full or failing")],
      ["Samples", check(!storage.shedding, "Being stored", "Not being stored")],
      ["Waiting for the database", `${count(storage.backlog, "record")}, ${bytes(storage.spool_bytes)}`],
      ["Software", `plcdiag ${software}`],
      ["Rule tables", h("code", version)],
    ]),
    warnings.length > 0 &&
      h(
        "details",
        h("summary", `${count(warnings.length, "warning")} about the plant folder`),
        h(
          "ul",
          warnings.map(({ file, row, message, remedy }) =>
            h("li", `${file}${row ? `, row ${row}` : ""}: ${message}. ${remedy}`),
          ),
        ),
      ),
  );
}

async function notificationCard() {
  const { items } = await get("alarms/notifications");
  const state = (target) =>
    target.failing_since
      ? twoLines(status("medium", "Failing"), target.last_error)
      : target.sent
        ? "Ok"
        : "Not tried yet";
  const columns = [
    ["To", (target) => target.target],
    ["State", state],
    ["Sent", (target) => target.sent, "number"],
    ["Waiting", (target) => target.queued, "number"],
  ];
  return items.length > 0 && card("Notifications", table("Notifications", columns, items));
}

function tags(page) {
  const qualities = ["good", "uncertain", "bad", "stale"].map((quality) => [words(quality), quality]);
  const filter = h(
    "form.row.fields",
    { role: "search", oninput: () => list.restart(), onsubmit: (event) => event.preventDefault() },
    field("Find", "search", { type: "search", maxlength: 200 }),
    field("Quality", "quality", { options: [["Any", ""], ...qualities] }),
  );
  const columns = [
    ["Tag", (tag) => h("a", { href: link("trends", { tag: tag.tag }) }, tag.tag)],
    ["Value", tagValue, "number"],
    ["Description", (tag) => tag.description],
    ["Part", (tag) => tag.component],
    ["Device", (tag) => tag.device],
  ];
  const view = (items, { total }) => [
    table("Tags", columns, items, { key: (tag) => tag.tag, none: "No tag matches." }),
    total > items.length && h("p.note", `${items.length} of ${count(total, "tag")}.`),
  ];
  const list = page.paged("tags", () => valuesOf(filter), view, { changes: always, limit: 100 });
  return h("section.card.live", filter, list);
}

function allPlants(page) {
  const view = async () => {
    const plants = groupBy((await get("nodes")).items, (node) => node.plant);
    return Promise.all([...plants].map(plantCard));
  };
  return [
    h("p.note", "Every plant that writes to this database, with the last verdicts that it stored."),
    page.loaded(view, { changes: always, everyMs: SLOW_MS, selector: "div.columns.live" }),
  ];
}

/** The address was written by another node, so only a web address becomes a link. */
function nodeLink({ node, own, url }) {
  return !own && /^https?:\/\//.test(url) ? h("a", { href: url, rel: "noreferrer" }, node) : node;
}

async function plantCard([name, nodes]) {
  const own = name === live.plant.name;
  const plant = own ? undefined : name;
  const { items, counts } = await get("diagnosis", { plant, evidence: false, limit: 10 });
  const nodeColumns = [
    ["Node", (node) => [nodeLink(node), node.own && h("span.note", " (this one)")]],
    ["State", (node) => (node.alive ? (node.leading ? "Leading" : "Standby") : status("lost", "Silent"))],
    [
      "Unacknowledged",
      (node) => (node.alive && node.leading ? node.unacknowledged_alarms : null) ?? NOTHING,
      "number",
    ],
    ["Last seen", (node) => when(node.last_seen, now()), "number"],
  ];
  const toVerdict = (verdict) =>
    verdict.id ? h("a", { href: link("diagnosis", { id: verdict.id, plant }) }, verdict.unit) : verdict.unit;
  const verdictColumns = [
    ["Unit", toVerdict],
    ["Verdict", verdictStatus, "tight"],
    ["Explanation", (verdict) => verdict.explanation],
  ];
  const troubled = items.filter(isTrouble);
  return card(
    [name, h("a", { href: link("history", { plant }), "aria-label": `History of ${name}` }, "History")],
    h("div.row.tally", stateCounts(counts)),
    troubled.length > 0 &&
      table(`Trouble in ${name}`, verdictColumns, troubled, { key: (verdict) => verdict.unit }),
    table(`Nodes of ${name}`, nodeColumns, nodes, { key: (node) => node.node }),
  );
}
