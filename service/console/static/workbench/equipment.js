// Adds a watched control loop, or a piece of equipment from the library, to the draft.

import { get, send } from "../lib/api.js";
import { ask, attempt, tell, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { capital, words } from "../lib/format.js";
import { button, field } from "../lib/widgets.js";
import { draftBody } from "./draft.js";
import { problemList } from "./findings.js";
import { cellsOf, NO_TABLE, withRows } from "./plant-tables.js";

const LOOPS = "watched_loops";
const MOST_TAGS_OFFERED = 2000;

export function equipmentButtons(plant) {
  const disabled = !plant.tables.get(plant.tables.tagsFile).rows.length;
  return [
    button("Add equipment…", () => attempt(() => addEquipment(plant)), { disabled }),
    button("Watch a loop…", () => addLoop(plant), { disabled }),
  ];
}

async function addEquipment({ tables }) {
  const { items: types, problems } = await get("workbench/equipment");
  const roles = h("div.stack");
  const show = (name) => {
    const type = types.find((one) => one.name === name);
    roles.replaceChildren(
      h("p", `${type.description}. The more roles you fill, the more it can tell apart.`),
      h("div.options", type.roles.map(roleField)),
    );
  };
  const options = types.map(({ name, aliases }) => [capital([name, ...aliases].join(", ")), name]);
  let added;
  show(types[0].name);
  await ask({
    title: "Add equipment",
    body: [
      problemList(problems),
      h(
        "div.options",
        field("Type", "type", { options, onchange: (event) => show(event.target.value) }),
        field("Name", "name", { required: true, maxlength: 60, hint: "Such as P-101" }),
      ),
      roles,
      tagList(tables),
    ],
    confirm: "Add to the draft",
    action: async ({ type, name, ...given }) => {
      const filled = Object.entries(given).map(([key, text]) => [key.replace("role_", ""), text]);
      added = await send("POST", "workbench/equipment", {
        ...draftBody(),
        type,
        name,
        roles: Object.fromEntries(filled),
      });
      await tables.take(added.tables);
    },
  });
  if (added)
    tell(
      "It is in the draft",
      added.notes.map((note) => h("p", note)),
    );
}

function roleField({ name, kind, required: isNeeded, required_with, default: usual, by_unit, description }) {
  const required = isNeeded && !usual && !Object.keys(by_unit).length;
  const need = required ? "" : required_with.length ? ` (with ${required_with.join(", ")})` : " (optional)";
  return field(words(name) + need, `role_${name}`, {
    required,
    list: kind === "number" ? null : "tag-names",
    placeholder: usual || (kind === "number" ? "a number" : `a ${kind}`),
    hint: description,
  });
}

/** For the `list` of a field that takes a tag. */
function tagList(tables) {
  const tags = tables.get(tables.tagsFile);
  const descriptions = cellsOf(tags, "description");
  const names = cellsOf(tags, "tag").slice(0, MOST_TAGS_OFFERED);
  return h(
    "datalist",
    { id: "tag-names" },
    names.map((value, row) => h("option", { value }, descriptions[row])),
  );
}

async function addLoop({ tables, meanings, status }) {
  const file = tables.find(LOOPS) ?? `${LOOPS}.csv`;
  const about = meanings[LOOPS];
  const tag = (label, column, required) =>
    field(label, column, { list: "tag-names", required, hint: about[column].help });
  await ask({
    title: "Watch a control loop",
    body: [
      h(
        "p",
        "The loop stays in the PLC. plcdiag watches it for oscillation, a sticking valve and other troubles.",
      ),
      h(
        "div.options",
        field("Name", "loop", { required: true, autofocus: true }),
        field("Type", "type", {
          options: [["From the name", ""], ...about.type.choices.map((text) => [text, text])],
        }),
        tag("Value (PV)", "pv", true),
        tag("Output (OP)", "op", true),
        tag("Set point (optional)", "sp"),
        tag("Mode (optional)", "mode"),
      ),
      tagList(tables),
    ],
    confirm: "Add to the draft",
    action: async (cells) => {
      const table = (await tables.load(file)).get(file);
      if (cellsOf(table, "loop").includes(cells.loop.trim()))
        throw new Error("That loop is watched already.");
      tables.set(
        file,
        withRows(table === NO_TABLE ? { columns: status.first_columns[LOOPS], rows: [] } : table, [cells]),
      );
      toast(`${cells.loop} went into the draft.`);
    },
  });
}
