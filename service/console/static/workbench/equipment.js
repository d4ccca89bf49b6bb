// Adds a watched control loop, or a piece of equipment from the library, to the draft.

import { ask, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { button, field } from "../lib/widgets.js";
import { cellsOf, NO_TABLE, withRows } from "./plant-tables.js";

const LOOPS = "watched_loops";
const MOST_TAGS_OFFERED = 2000;

export function equipmentButtons(plant) {
  const disabled = !plant.tables.get(plant.tables.tagsFile).rows.length;
  return [LOOPS in plant.status.first_columns && button("Watch a loop…", () => addLoop(plant), { disabled })];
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
