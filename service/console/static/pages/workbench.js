// Edits, checks, backtests, activates and rolls back the rule tables.

import { get, path, send } from "../lib/api.js";
import { ask } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { count, dateTime } from "../lib/format.js";
import { live } from "../lib/live.js";
import { link } from "../lib/page.js";
import { button, field, pageHead, tabs } from "../lib/widgets.js";
import { backtestView } from "../workbench/backtest.js";
import { changed, discard, draft, isDirty, moveOnto, onDraft, resume } from "../workbench/draft.js";
import { diffView, problemList } from "../workbench/findings.js";
import { tablesView } from "../workbench/tables.js";
import { asideNote, finish, isStuck, rollBack, versionsView } from "../workbench/versions.js";

const VIEWS = {
  tables: ["Tables", tablesView],
  backtest: ["Backtest", backtestView],
  versions: ["Versions", versionsView],
};
const NOT_IN_FORCE = {
  broken: "The tables on disk have errors, and are not in force. The service would not start with them.",
  needs_restart: "The tables on disk need a restart, and are not in force.",
  blocked: "The tables on disk could not be activated. The service keeps trying.",
};

export async function open(page) {
  let status = await get("workbench");
  const opened = status.version;
  resume(opened);
  const [title, view] = VIEWS[page.params.get("view")] ?? VIEWS.tables;
  const [content, onShown] = await view(page, status);
  if (page.signal.aborted) return;

  const [summary, notices] = [h("section.card.draft-bar"), h("div.stack")];
  const draw = () => {
    render(summary, inForce(page, status), draftControls(page, status));
    render(notices, clashNotice(page, status), diskNotice(page, status), otherNotices(page, status));
  };
  const follower = page.loaded(
    async () => {
      const before = status.version;
      status = await get("workbench");
      if (status.version !== opened && !isDirty() && !document.querySelector("dialog")) page.reopen();
      else if (status.version !== before || draft.checkError?.status === 0) changed(0);
      draw();
    },
    { changes: (snapshot) => snapshot.time, everyMs: 2000 },
  );
  onDraft(draw, page.signal);
  page.onLive(draw);
  const links = Object.entries(VIEWS).map(([name, [text]]) => [text, link("workbench", { view: name })]);
  page.show(
    pageHead("Workbench", tabs("Workbench views", links, title)),
    h("div.fill.live", summary),
    notices,
    content,
    follower,
  );
  onShown?.();
}

function inForce(page, status) {
  const { version, change, on_disk } = status;
  const back =
    change?.previous &&
    button("Roll back…", () => rollBack(page, status, change.previous), { disabled: live.lost });
  return h(
    "div.row",
    h(
      "div",
      h("p", live.lost ? "Last known in force: " : "In force: ", h("strong", h("code", version))),
      change && h("p.note", `${change.comment} · ${change.author}, ${dateTime(change.time)}`),
      on_disk.state === "settling" && h("p.note", "Files on disk are being saved…"),
    ),
    back,
  );
}

function draftControls(page, status) {
  const { check, isChecked, checkError } = draft;
  const tally = (severity) => check.problems.filter((problem) => problem.severity === severity).length;
  const verdict = isChecked
    ? `${count(tally("error"), "error")}, ${count(tally("warning"), "warning")}`
    : checkError
      ? "not checked"
      : "checking…";
  const isReady = isDirty() && isChecked && check.valid && draft.base === status.version && !live.lost;
  return h(
    "div.row",
    h(
      "p",
      { role: "status" },
      isDirty() ? `Draft of ${Object.keys(draft.tables).join(", ")}: ${verdict}` : "No draft",
    ),
    button("Discard…", () => askToDiscard(page), { disabled: !isDirty() }),
    button("Activate…", () => activate(page, status), { class: "primary", disabled: !isReady }),
  );
}

async function askToDiscard(page) {
  const body = h("p", `Your changes to ${Object.keys(draft.tables).join(", ")} are lost.`);
  if (await ask({ title: "Discard the draft?", body, confirm: "Discard", action: discard })) page.reopen();
}

async function activate(page, status) {
  const { base, tables, check } = draft;
  let done;
  await ask({
    title: "Put the draft in force",
    body: [
      diffView(check.diff),
      problemList(check.problems.slice(0, 5)),
      asideNote(status),
      field("What changes, and why", "comment", { required: true, maxlength: 2000, autofocus: true }),
    ],
    confirm: "Activate",
    action: async ({ comment }) => {
      done = await send("POST", "workbench/activate", { base, tables, comment, set_aside: isStuck(status) });
      discard();
    },
  });
  if (done) finish(page, done);
}

function notice(key, tone, text, ...more) {
  return h(
    "section.caution.stack",
    { key, class: `tone-${tone}` },
    h("p", { role: "alert" }, h("strong", text)),
    more,
  );
}

function clashNotice(page, { version, change }) {
  if (!isDirty() || draft.base === version) return null;
  const text = `${change?.author ?? "Someone"} changed the tables after you began. Your draft cannot be activated as it is.`;
  return notice(
    "clash",
    "medium",
    text,
    h(
      "div.row",
      button("Keep my draft…", () => askToMove(page, version)),
    ),
  );
}

async function askToMove(page, version) {
  const theirs = await get(path`workbench/versions/${version}`, { against: draft.base }).catch(() => null);
  const stem = (file) => file.replace(/\.\w+$/, "");
  const mine = Object.keys(draft.tables);
  const both = theirs
    ? mine.filter((file) => theirs.diff.some((one) => stem(one.file) === stem(file)))
    : mine;
  const effect = both.length
    ? h("strong", `Your draft would undo their changes to ${both.join(", ")}, unless you make those too.`)
    : "You changed other tables, so both changes are kept.";
  const body = [h("p", effect), theirs && [h("p", "What they changed:"), diffView(theirs.diff)]];
  const question = { title: `Continue on version ${version}?`, body, confirm: "Keep my draft" };
  if (await ask({ ...question, action: () => moveOnto(version) })) page.reopen();
}

function diskNotice(page, status) {
  if (!isStuck(status)) return null;
  const { state, problems } = status.on_disk;
  const offer = button("Set the edits aside…", () => setAside(page, status));
  const remedy = h("div.row", h("p", "The last good tables stay in force. Mend the files, or:"), offer);
  return notice("disk", "high", NOT_IN_FORCE[state], problemList(problems.slice(0, 10)), remedy);
}

async function setAside(page, status) {
  const { version } = status;
  let done;
  await ask({
    title: "Write the tables in force back to disk?",
    body: asideNote(status),
    confirm: "Set aside",
    action: async () => {
      done = await send("POST", "workbench/rollback", { base: version, version, set_aside: true });
    },
  });
  if (done) finish(page, done);
}

function otherNotices(page, status) {
  const { partners, awaiting_restart, version } = status;
  const apart = Object.entries(partners).filter(([, theirs]) => theirs !== version);
  const partner = ([node, theirs]) =>
    notice(
      node,
      "medium",
      `The node ${node} runs another version, ${theirs}. A takeover would change the rules.`,
      h(
        "div.row",
        button("Use that version here…", () => rollBack(page, status, theirs)),
        h("p", "Or take this one on its console."),
      ),
    );
  return [
    apart.map(partner),
    awaiting_restart.length > 0 &&
      notice(
        "restart",
        "low",
        `Changed on disk, and in force after a restart: ${awaiting_restart.join(", ")}.`,
      ),
  ];
}
