// Problems and differences, as lists.

import { h } from "../lib/dom.js";
import { count, sentence } from "../lib/format.js";
import { mark } from "../lib/marks.js";
import { card, empty, table } from "../lib/widgets.js";

/** A card that a screen reader can jump to. */
export function region(title, ...body) {
  const section = card(title, ...body);
  section.setAttribute("aria-label", [title].flat()[0]);
  return section;
}

/** With `goTo(problem)`, each is a button. */
export function problemList(problems, goTo) {
  const item = (problem) => {
    const { file, row, column, message, remedy, severity } = problem;
    const place = [file, row && !file.endsWith(".toml") && `row ${row}`, column].filter(Boolean).join(", ");
    const text = [
      mark(severity === "error" ? "critical" : "watch"),
      h(
        "span",
        h("strong", severity === "error" ? "Error" : "Warning"),
        ` in ${place}: `,
        sentence(message),
        " ",
        remedy,
      ),
    ];
    return h(
      "li",
      goTo ? h("button.quiet", { type: "button", onclick: () => goTo(problem) }, text) : h("p", text),
    );
  };
  return problems.length > 0 && h("ul.findings", problems.map(item));
}

export function lossList(losses) {
  const effect = ({ ambiguous, hidden }) =>
    [...ambiguous.map((group) => group.join(" = ")), ...hidden.map((fault) => `${fault} looks healthy`)].join(
      "; ",
    );
  const columns = [
    ["Unit", (loss) => loss.unit],
    ["Lost tag", (loss) => loss.tag],
    ["Then", effect],
  ];
  return (
    losses.length > 0 &&
    h(
      "details",
      h("summary", "Faults that become ambiguous when a sensor is lost"),
      table("Losses", columns, losses),
    )
  );
}

export function diffView(diff, none = "Nothing differs.") {
  return diff.length ? diff.map(tableDiff) : empty(none);
}

function tableDiff({ file, change, columns_added, columns_removed, rows, more_rows, note }) {
  const cell =
    (row) =>
    ({ column, before, after }) =>
      h(
        "span.cell-change",
        `${column}: `,
        row.change !== "added" && h("del", before || "(empty)"),
        row.change === "changed" && " → ",
        row.change !== "removed" && h("ins", after || "(empty)"),
      );
  const columns = [
    ["Row", (row) => `${row.row || ""} ${row.change}`, "tight"],
    ["Name", (row) => row.name, "tight"],
    ["Cells", (row) => row.cells.map(cell(row))],
  ];
  const notes = [
    note,
    columns_added.length && `New columns: ${columns_added.join(", ")}.`,
    columns_removed.length && `Columns removed: ${columns_removed.join(", ")}.`,
    more_rows && `${count(more_rows, "more row")} differ.`,
  ].filter(Boolean);
  return h(
    "div.stack",
    { key: file },
    h("h3", `${file}, ${change}`),
    notes.length > 0 && h("p.note", notes.join(" ")),
    rows.length > 0 && table(`Changes in ${file}`, columns, rows),
  );
}
