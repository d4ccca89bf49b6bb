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
      "Rule tables",
      (one) => [versionLink(one.version), " ", one.id === current?.id && h("span.chip", "in force")],
      "tight",
    ],
    ["Time", (one) => dateTime(one.time), "tight"],
    new Set(changes.map((one) => one.node)).size > 1 && ["Node", (one) => one.node],
    ["By", (one) => one.author],
    [
      "Comment",
      (one) => h("a", { href: link("workbench", { view: "versions", change: one.id }) }, one.comment),
    ],
  ];
  return table("Changes of version", columns, changes, {
    key: (one) => one.id,
    none: "It never came into force.",
  });
}

export async function versionsView(page, status) {
  const version = page.params.get("version");
  if (page.params.has("change")) return changeView(page, status, page.params.get("change"));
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

async function changeView(page, status, id) {
  const { change, in_force, diff } = await get(path`workbench/changes/${id}`);
  const offer = !in_force && button("Go back to this…", () => restore(page, status, id));
  return [[region(["One change", offer], changeTable([change], status)), region("Changes", diffView(diff))]];
}

/** Puts other rule tables in force, after showing what would change. The devices and tags stay. */
export async function rollBack(page, status, version) {
  const found = () => get(path`workbench/versions/${version}`, { against: status.version });
  await goBack(page, status, `Put version ${version} in force`, found, { version });
}

/** The same for all that a change left in force: rule tables, devices, tags and picture. */
export async function restore(page, status, change) {
  const found = () => get(path`workbench/changes/${change}`, { from_present: true });
  await goBack(page, status, "Go back to an earlier state", found, { change });
}

export async function undo(page, status) {
  let found;
  if (!(await attempt(async () => (found = await get(path`workbench/changes/${status.change.id}`))))) return;
  await (found.before
    ? restore(page, status, found.before.id)
    : rollBack(page, status, status.change.previous));
}

async function goBack(page, status, title, fetched, target) {
  let found, done;
  if (!(await attempt(async () => (found = await fetched())))) return;
  await ask({
    title,
    body: [
      diffView(found.diff),
      writableBoxes(found.writable ?? []),
      field("Why (optional)", "comment", { maxlength: 2000, autofocus: true }),
      asideNote(status),
    ],
    confirm: "Roll back",
    action: async ({ comment }) => {
      const agreed = { set_aside: isStuck(status), writable: found.writable?.map((tag) => tag.name) };
      done = await send("POST", "workbench/rollback", {
        base: status.revision,
        ...target,
        comment,
        ...agreed,
      });
    },
  });
  if (done) finish(page, done);
}

/** A dialog with these cannot be confirmed until each is ticked. */
export function writableBoxes(tags) {
  const box = ({ name, device, address }) =>
    h(
      "label.check",
      h("input", { type: "checkbox", required: true }),
      `plcdiag may write ${name} to ${address} of ${device}`,
    );
  const text = "This lets plcdiag write to a PLC. Check each address against the PLC's program.";
  return tags.length > 0 && h("div.caution.stack.tone-high", h("p", h("strong", text)), tags.map(box));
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

export function finish(page, { version, change, set_aside }) {
  page.reopen();
  toast(change?.previous === version ? "The change is in force." : `Version ${version} is in force.`);
  if (set_aside)
    tell("The edits were set aside", h("p", "They are in the plant folder, under ", h("code", set_aside)));
}
