// The list of versions, one version's changes, and going back to one.

import { get, path, send, url } from "../lib/api.js";
import { ask, attempt, tell, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { dateTime } from "../lib/format.js";
import { link } from "../lib/page.js";
import { button, field, table } from "../lib/widgets.js";
import { diffView, region } from "./findings.js";

function versionLink(version) {
  return h("a", { href: link("workbench", { view: "versions", version }) }, h("code", version));
}

function changeTable(changes, { change: current }) {
  const columns = [
    [
      "Version",
      (one) => [versionLink(one.version), " ", one.id === current?.id && h("span.chip", "in force")],
      "tight",
    ],
    ["Time", (one) => dateTime(one.time), "tight"],
    new Set(changes.map((one) => one.node)).size > 1 && ["Node", (one) => one.node],
    ["By", (one) => one.author],
    ["Comment", (one) => one.comment],
  ];
  return table("Changes of version", columns, changes, {
    key: (one) => one.id,
    none: "It never came into force.",
  });
}

export async function versionsView(page, status) {
  const version = page.params.get("version");
  if (!version) {
    const list = page.paged(
      "workbench/versions",
      () => ({}),
      (items) => changeTable(items, status),
    );
    return [region("Versions", list)];
  }
  const found = await get(path`workbench/versions/${version}`);
  const download = (file) =>
    h("a", { href: url(path`workbench/files/${file}`, { version }), download: "" }, file);
  const offer = !found.in_force && button("Put in force…", () => rollBack(page, status, version));
  const about = [changeTable(found.changes, status), h("p.row", "Its files:", found.tables.map(download))];
  const against = h(
    "p.note",
    found.against ? ["Against ", versionLink(found.against)] : "It is the first version.",
  );
  return [[region([`Version ${version}`, offer], about), region("Changes", against, diffView(found.diff))]];
}

/** Shows what would change, and asks. */
export async function rollBack(page, status, version) {
  let found, done;
  const base = status.version;
  if (
    !(await attempt(async () => (found = await get(path`workbench/versions/${version}`, { against: base }))))
  )
    return;
  await ask({
    title: `Put version ${version} in force`,
    body: [
      diffView(found.diff),
      field("Why (optional)", "comment", { maxlength: 2000, autofocus: true }),
      asideNote(status),
    ],
    confirm: "Roll back",
    action: async ({ comment }) => {
      done = await send("POST", "workbench/rollback", { base, version, comment, set_aside: isStuck(status) });
    },
  });
  if (done) finish(page, done);
}

export function isStuck({ on_disk }) {
  return on_disk.state !== "in_force" && on_disk.state !== "settling";
}

export function asideNote(status) {
  const files = status.on_disk.changed.join(", ");
  return (
    isStuck(status) && h("p", `The edits on disk (${files}) are replaced, and copies of them are set aside.`)
  );
}

export function finish(page, { version, set_aside }) {
  page.reopen();
  toast(`Version ${version} is in force.`);
  if (set_aside)
    tell("The edits were set aside", h("p", "They are in the plant folder, under ", h("code", set_aside)));
}
