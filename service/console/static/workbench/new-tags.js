// Three ways to get tags into the draft: one by hand, a list from a file, or what a device offers.

import { send } from "../lib/api.js";
import { ask, toast } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { count, number, withUnit } from "../lib/format.js";
import { button, empty, failure, field, table, twoLines } from "../lib/widgets.js";
import { qualityMark } from "./devices.js";
import { columnKey } from "./draft.js";
import { problemList } from "./findings.js";
import { cellsOf, withRows } from "./plant-tables.js";
import { readTable } from "./tables.js";

const MOST_LISTED = 200;
/** Our columns, each with the headings that PLC tools' exports give it. */
const HEADINGS = {
  tag: /^(tag|tag_?name|name|symbol|variable|point)$/,
  address: /^(address|logical_address|register|node_?id|topic|specifier)$/,
  type: /^(type|data_?type)$/,
  order: /^(order|byte_order)$/,
  scale: /^(scale|factor|multiplier|gain)$/,
  offset: /^offset$/,
  unit: /^(units?|eng_units?|engineering_units?)$/,
  description: /^(description|comment|text)$/,
  component: /^component$/,
};

function add(tables, rows) {
  tables.set(tables.tagsFile, withRows(tables.get(tables.tagsFile), rows));
  toast(`${count(rows.length, "tag")} went into the draft.`);
}

function deviceField(devices, attributes) {
  return field("Device", "device", {
    options: Object.keys(devices).map((name) => [name, name]),
    ...attributes,
  });
}

export function addTag(tables, devices, { protocols }, meanings) {
  const examples = h("span");
  const explain = (name) => {
    const text = protocols.find(({ protocol }) => protocol === devices[name].protocol)?.address_examples;
    render(examples, text && `Such as ${text}`);
  };
  explain(Object.keys(devices)[0]);
  const listed = (column) => [["default", ""], ...meanings[column].choices.map((text) => [text, text])];
  return ask({
    title: "Add a tag",
    body: h(
      "div.options",
      field("Name", "tag", { required: true, autofocus: true }),
      deviceField(devices, { onchange: (event) => explain(event.target.value) }),
      field("Address", "address", { required: true, hint: examples }),
      field("Type", "type", { options: listed("type") }),
      field("Scale", "scale", { placeholder: "1" }),
      field("Unit", "unit"),
      field("Description", "description"),
    ),
    confirm: "Add to the draft",
    action: (cells) => {
      if (cellsOf(tables.get(tables.tagsFile), "tag").includes(cells.tag.trim()))
        throw new Error("The plant has a tag of that name.");
      add(tables, [{ ...cells, tag: cells.tag.trim() }]);
    },
  });
}

export async function importTags(tables, devices, chosen) {
  const found = await readTable(chosen);
  if (!found) return;
  const options = [["(none)", ""], ...found.columns.map((name) => [name, name])];
  const source = ([column, heading]) =>
    field(column, column, {
      options,
      value: found.columns.find((name) => heading.test(columnKey(name))),
      required: column === "tag",
    });
  await ask({
    title: `Import ${count(found.rows.length, "tag")} from ${found.file}`,
    body: [
      problemList(found.warnings),
      h(
        "p",
        "Say which of the file's columns holds what. A tag that the plant has is updated, and the others stay.",
      ),
      deviceField(devices),
      h("div.options", Object.entries(HEADINGS).map(source)),
    ],
    confirm: "Add to the draft",
    action: ({ device, ...sources }) => {
      // A Logix tag, for one, is addressed by its name.
      sources.address ||= sources.tag;
      const cells = Object.entries(sources).map(([column, name]) => [
        column,
        name ? cellsOf(found, name) : [],
      ]);
      const rowAt = (_, row) => ({
        ...Object.fromEntries(cells.map(([column, all]) => [column, all[row]])),
        device,
      });
      add(
        tables,
        found.rows.map(rowAt).filter((row) => row.tag),
      );
    },
  });
}

export function browseTags(tables, name, settings) {
  const [list, tally, chosen] = [h("div.stack"), h("p", { role: "status" }), new Set()];
  const root = field("Start at (optional)", "root", {
    hint: "A node or group, to see only what is below it.",
  });
  const search = field("Show those with", "search", { type: "search", oninput: () => draw() });
  const known = tables.get(tables.tagsFile);
  const [owners, addresses] = [cellsOf(known, "device"), cellsOf(known, "address")];
  const present = new Set(addresses.filter((_, row) => [name, ""].includes(owners[row])));
  let found = null;

  const matching = () => {
    const words = search.querySelector("input").value.toLowerCase();
    const fits = (one) => `${one.name} ${one.description} ${one.address}`.toLowerCase().includes(words);
    return (found?.variables ?? []).filter((one) => !present.has(one.address) && fits(one));
  };
  const drawTally = () => render(tally, `${count(chosen.size, "tag")} chosen.`);
  const box = (one) => {
    const onchange = (event) => (chosen[event.target.checked ? "add" : "delete"](one), drawTally());
    return h("label.check", h("input", { type: "checkbox", checked: chosen.has(one), onchange }), one.name);
  };
  function draw() {
    if (!found) return;
    const shown = matching();
    const columns = [
      ["Tag", (one) => twoLines(box(one), one.description || one.address)],
      ["Value", (one) => withUnit(number(one.value), one.unit), "number"],
      ["Quality", (one) => one.quality && qualityMark(one.quality)],
    ];
    const notes = [
      ...found.notes,
      !found.complete && "The device has more. Name a place to start at.",
      found.skipped > 0 && `${count(found.skipped, "variable")} that hold no number are left out.`,
      shown.length > MOST_LISTED && `The first ${MOST_LISTED} of ${shown.length} are listed.`,
    ];
    const all = button(`Choose all ${shown.length}`, () => (shown.forEach((one) => chosen.add(one)), draw()));
    list.replaceChildren(
      h("div.row", h("p.note.grow", notes.filter(Boolean).join(" ")), shown.length > 0 && all),
      h(
        "div.short-list",
        table("Variables", columns, shown.slice(0, MOST_LISTED), { none: "It offers nothing new." }),
      ),
    );
    drawTally();
  }
  async function browse() {
    list.replaceChildren(empty("Browsing…"));
    chosen.clear();
    try {
      found = await send("POST", "setup/browse", {
        name,
        settings,
        root: root.querySelector("input").value.trim() || null,
      });
      draw();
    } catch (error) {
      found = null;
      list.replaceChildren(failure(error));
    }
  }

  browse();
  return ask({
    title: `Browse ${name}`,
    body: [h("div.options", search, root), h("div.row", button("Browse again", browse), tally), list],
    confirm: "Add to the draft",
    action: () => {
      if (!chosen.size) throw new Error("Choose at least one.");
      const taken = new Set(cellsOf(known, "tag"));
      const unused = (wanted) =>
        taken.has(wanted) ? unused(`${name.replace(/\W/g, "_")}_${wanted}`) : wanted;
      const row = ({ name: wanted, address, type, unit, description }) => ({
        tag: unused(wanted),
        device: name,
        address,
        type,
        unit,
        description,
      });
      add(tables, [...chosen].map(row));
    },
  });
}
