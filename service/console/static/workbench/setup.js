// From an empty plant to a live diagnosis, step by step. Every step changes the draft, and none the plant.

import { get, path, url } from "../lib/api.js";
import { ask, attempt } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { capital, count, number, withUnit } from "../lib/format.js";
import { live } from "../lib/live.js";
import { status as marked } from "../lib/marks.js";
import { link } from "../lib/page.js";
import { button, empty, field, fileButton, table, twoLines } from "../lib/widgets.js";
import { addressOf, draftDevices, editDevice, qualityMark, rowsOf, testDevice } from "./devices.js";
import { draft, isDirty, onDraft, setDevice, setPicture, setSetting } from "./draft.js";
import { equipmentButtons } from "./equipment.js";
import { diffView, region } from "./findings.js";
import { addTag, browseTags, importTags } from "./new-tags.js";
import { cellsOf, PlantTables } from "./plant-tables.js";
import { checkFailure, findingsOf, linkTo } from "./tables.js";

const MOST_TAGS_SHOWN = 12;

export async function setupView(page, status) {
  const tables = new PlantTables(status);
  const [setup, { tables: meanings }] = await Promise.all([
    get("setup"),
    get("workbench/columns"),
    tables.load(tables.tagsFile),
  ]);
  const plant = { page, status, setup, tables, meanings, tagCounts: new Map() };
  const [steps, review] = [h("div.stack"), h("div.columns")];
  const draw = () => {
    render(
      steps,
      nextStep(plant),
      [nameStep, deviceStep, tagStep, ruleStep, pictureStep].map((step) => step(plant)),
    );
    render(review, reviewStep(plant));
  };
  onDraft(() => (plant.tagCounts.clear(), draw()), page.signal);
  page.onLive(draw);
  return [[steps, review]];
}

function to(text, query, kind = "") {
  return h(`a.button${kind}`, { key: text, href: link("workbench", query) }, text);
}

function nextStep({ setup, tables }) {
  const hasRules = live.plant.units.length > 0;
  const draftsRules = Object.keys(draft.tables).some((file) => file !== tables.tagsFile);
  const steps = [
    [
      !tables.get(tables.tagsFile).rows.length && !Object.keys(draftDevices(setup)).length,
      "Name the plant, and add the device that it is read from.",
    ],
    [!tables.get(tables.tagsFile).rows.length, "Add the device's tags, and test them."],
    [isDirty() && !live.plant.tag_count, "Activate the draft. The tags are then read and recorded."],
    [isDirty() && draftsRules, "Review the changes below, backtest the draft, and activate it."],
    [isDirty(), "Review the changes below, and activate the draft."],
    [
      !hasRules,
      "The tags are being recorded. Add equipment, or learn rules from a time in which the plant was healthy.",
    ],
  ];
  const [, text] = steps.find(([applies]) => applies) ?? [];
  return text && h("p.next-step", { key: "next" }, h("strong", "Next: "), text);
}

function nameStep({ setup }) {
  const title = draft.settings.title ?? setup.title ?? setup.name;
  const rename = () =>
    ask({
      title: "Name the plant",
      body: field("Name", "title", {
        value: title,
        required: true,
        maxlength: 100,
        autofocus: true,
        hint: `Its history and its users stay under "${setup.name}" in the database.`,
      }),
      confirm: "Change the draft",
      action: (values) => setSetting("title", values.title.trim(), setup.title ?? setup.name),
    });
  return region(["1. Plant", button("Rename…", rename)], h("p", title));
}

function deviceStep({ setup, tables, tagCounts }) {
  const devices = draftDevices(setup);
  const about = (name) => {
    if (!tagCounts.has(name)) tagCounts.set(name, rowsOf(tables.get(tables.tagsFile), name, devices).length);
    return `${devices[name].protocol}, ${addressOf(devices[name])}, ${count(tagCounts.get(name), "tag")}`;
  };
  const named = (text, name, onclick) =>
    button(text, onclick, { "aria-label": `${text.replace("…", "")} ${name}` });
  const actions = (name) => [
    named("Test", name, () => testDevice(name, devices, tables.get(tables.tagsFile))),
    setup.protocols.find(({ protocol }) => protocol === devices[name].protocol)?.can_browse &&
      named("Browse…", name, () => browseTags(tables, name, devices[name])),
    named("Edit…", name, () => editDevice(setup, name)),
    named("Remove…", name, () => removeDevice(name, setup, tables)),
  ];
  const columns = [
    ["Device", (name) => twoLines(name, about(name))],
    ["State", deviceState],
    ["Actions", actions, "actions"],
  ];
  const none = "There is no device yet. Add the PLC, gateway or broker that the plant is read from.";
  return region(
    ["2. Devices", button("Add a device…", () => editDevice(setup))],
    table("Devices", columns, Object.keys(devices), { key: (name) => name, none }),
  );
}

function deviceState(name) {
  if (draft.settings.devices?.[name]) return "In the draft";
  if (live.lost || !live.snapshot.health.scanning) return marked("lost", "Not known");
  const found = live.snapshot.devices.find(({ device }) => device === name);
  if (!found) return "Not polled";
  const isOnline = found.state === "online";
  return twoLines(marked(isOnline ? "normal" : "lost", capital(found.state)), !isOnline && found.last_error);
}

function removeDevice(name, setup, tables) {
  const tags = tables.get(tables.tagsFile);
  const own = new Set(rowsOf(tags, name, draftDevices(setup)));
  return ask({
    title: `Remove ${name} from the draft?`,
    body: h("p", `Its ${count(own.size, "tag")} go too. Their history stays in the database.`),
    confirm: "Remove",
    action: () => {
      tables.set(tables.tagsFile, { ...tags, rows: tags.rows.filter((row) => !own.has(row)) });
      setDevice(name, null, setup.devices[name]);
    },
  });
}

function tagStep({ setup, tables, meanings }) {
  const [devices, tags] = [draftDevices(setup), tables.get(tables.tagsFile)];
  const hasDevice = Object.keys(devices).length > 0;
  const first = { ...tags, rows: tags.rows.slice(0, MOST_TAGS_SHOWN) };
  const [names, addresses, descriptions] = ["tag", "address", "description"].map((column) =>
    cellsOf(first, column),
  );
  const inForce = new Set(
    tables
      .inForce(tables.tagsFile)
      .rows.slice(0, 200)
      .map((row) => row.filter(Boolean).join()),
  );
  const sample = (row) => inForce.has(first.rows[row].filter(Boolean).join()) && live.tags.get(names[row]);
  const columns = [
    ["Tag", (row) => twoLines(names[row], descriptions[row])],
    ["Address", (row) => addresses[row]],
    [
      "Value",
      (row) => sample(row) && h("span.value", withUnit(number(sample(row).value), sample(row).unit)),
      "number",
    ],
    ["Quality", (row) => (sample(row) ? qualityMark(sample(row).quality) : "In the draft")],
  ];
  const none = hasDevice
    ? "There are no tags yet. Import a list, add them one by one, or browse the device if it offers that."
    : "Add a device first.";
  const more = tags.rows.length > MOST_TAGS_SHOWN;
  return region(
    [
      "3. Tags",
      hasDevice && button("Add a tag…", () => addTag(tables, devices, setup, meanings.tags)),
      hasDevice &&
        fileButton("Import a list…", ".csv,.xlsx,.txt", (chosen) =>
          importTags(tables, draftDevices(setup), chosen),
        ),
      to("Edit in the grid", { table: tables.tagsFile }),
    ],
    h("div.live", table("Tags", columns, [...names.keys()], { none })),
    more && h("p.note", `These are the first ${MOST_TAGS_SHOWN} of ${count(tags.rows.length, "tag")}.`),
  );
}

function ruleStep(plant) {
  const { units } = live.plant;
  const shown = units.slice(0, 8).join(", ") + (units.length > 8 ? "…" : "");
  const way = (title, text, ...controls) =>
    h("li", h("h3", title), h("p.note", text), h("div.row", controls));
  return region(
    "4. Rules",
    units.length
      ? h("p", `In force for ${count(units.length, "unit")}: ${shown}.`)
      : empty("Nothing is diagnosed yet. These ways can be combined."),
    h(
      "ul.ways",
      way(
        "Describe the plant",
        "Say which tags belong to a pump, a valve or a control loop.",
        equipmentButtons(plant),
      ),
      way(
        "Use its data",
        "Learn rules from healthy running, or fit the present ones to it.",
        to("Learn or calibrate", { view: "fit" }),
      ),
      way(
        "Write the tables",
        "Symptoms, faults, limit alarms and sensor pairs.",
        to("Open the tables", { view: "tables" }),
      ),
    ),
  );
}

function pictureStep({ setup }) {
  const has = draft.picture === null ? setup.has_picture : draft.picture !== "";
  const upload = (chosen) => attempt(async () => setPicture(await base64Of(chosen)));
  const text = draft.picture
    ? "The draft has a new picture."
    : has
      ? "The Overview shows overview.svg."
      : "Without a picture, the Overview shows symptoms and values.";
  return region(
    [
      "5. Picture (optional)",
      setup.has_picture &&
        h("a.button", { href: url(path`workbench/files/${"overview.svg"}`), download: "" }, "Download"),
      fileButton("Upload an SVG…", ".svg", upload),
      has && button("Remove", () => setPicture(setup.has_picture ? "" : null)),
    ],
    h("p", text),
  );
}

function base64Of(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () =>
      file.size ? resolve(reader.result.split(",")[1]) : reject(new Error("That file is empty."));
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}

function reviewStep({ tables }) {
  const { check, checkError } = draft;
  const goTo = (problem) => location.assign(linkTo(problem, tables));
  return [
    region(
      "Check",
      checkError ? checkFailure(checkError) : check ? findingsOf(check, goTo) : empty("Checking…"),
    ),
    region("Changes", diffView(isDirty() ? (check?.diff ?? []) : [], "There is no draft.")),
  ];
}
