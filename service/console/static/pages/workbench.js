// Sets a plant up, and edits, checks, backtests, activates and rolls back its files.

import { get, path, send } from "../lib/api.js";
import { ask, attempt, toast } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { count, dateTime } from "../lib/format.js";
import { live } from "../lib/live.js";
import { link } from "../lib/page.js";
import { button, field, pageHead, tabs } from "../lib/widgets.js";
import { backtestView } from "../workbench/backtest.js";
import {
  changed,
  discard,
  draft,
  draftBody,
  draftFiles,
  isDirty,
  moveOnto,
  onDraft,
  resume,
} from "../workbench/draft.js";
import { diffView, problemList } from "../workbench/findings.js";
import { fitView } from "../workbench/fit.js";
import { PlantTables } from "../workbench/plant-tables.js";
import { setupView } from "../workbench/setup.js";
import { tablesView } from "../workbench/tables.js";
import {
  asideNote,
  finish,
  isStuck,
  rollBack,
  undo,
  versionsView,
  writableBoxes,
} from "../workbench/versions.js";

const VIEWS = {
  setup: ["Setup", setupView],
  tables: ["Tables", tablesView],
  fit: ["Learn", fitView],
  backtest: ["Backtest", backtestView],
  versions: ["Versions", versionsView],
};
const NOT_IN_FORCE = {
  broken: "The files on disk have errors, and are not in force. The service would not start with them.",
  needs_restart: "The files on disk make tags writable. They wait for your confirmation, or for a restart.",
  blocked: "The files on disk could not be activated. The service keeps trying.",
};

export async function open(page) {
  let status = await get("workbench");
  const opened = status.revision;
  resume(opened);
  const isNew = !live.plant.units.length && !page.params.has("table");
  const [title, view] = VIEWS[page.params.get("view")] ?? VIEWS[isNew ? "setup" : "tables"];
  const [content, onShown] = await view(page, status);
  if (page.signal.aborted) return;

  const [summary, notices] = [h("section.card.draft-bar"), h("div.stack")];
  const draw = () => {
    render(summary, inForce(page, status), draftControls(page, status));
    render(
      notices,
      clashNotice(page, status),
      diskNotice(page, status),
      leftDrafts(page, status),
      otherNotices(page, status),
    );
  };
  const follower = page.loaded(
    async () => {
      const before = status.revision;
      status = await get("workbench");
      if (status.revision !== opened && !isDirty() && !document.querySelector("dialog")) page.reopen();
      else if (status.revision !== before || draft.checkError?.status === 0) changed(0);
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
  const back = change?.previous && button("Roll back…", () => undo(page, status), { disabled: live.lost });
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
  const isReady = isDirty() && isChecked && check.valid && draft.base === status.revision && !live.lost;
  return h(
    "div.row",
    h("p", { role: "status" }, isDirty() ? `Draft of ${draftFiles().join(", ")}: ${verdict}` : "No draft"),
    button("Discard…", () => askToDiscard(page), { disabled: !isDirty() }),
    button("Activate…", () => activate(page, status), { class: "primary", disabled: !isReady }),
  );
}

async function askToDiscard(page) {
  const body = h("p", `Your changes to ${draftFiles().join(", ")} are lost.`);
  if (await ask({ title: "Discard the draft?", body, confirm: "Discard", action: discard })) page.reopen();
}

async function activate(page, status) {
  const { base, check } = draft;
  let done;
  await ask({
    title: "Put the draft in force",
    body: [
      diffView(check.diff),
      problemList(check.problems.slice(0, 5)),
      writableBoxes(check.writable),
      asideNote(status),
      field("What changes, and why", "comment", { required: true, maxlength: 2000, autofocus: true }),
    ],
    confirm: "Activate",
    action: async ({ comment }) => {
      const agreed = { set_aside: isStuck(status), writable: check.writable.map((tag) => tag.name) };
      done = await send("POST", "workbench/activate", { base, ...draftBody(), comment, ...agreed });
      // A draft that cannot be put away is only offered again.
      await Promise.allSettled(
        [...new Set(draft.taken)].map((name) => send("DELETE", path`workbench/drafts/${name}`)),
      );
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

function clashNotice(page, status) {
  const { revision, change } = status;
  if (!isDirty() || draft.base === revision) return null;
  const text = `${change?.author ?? "Someone"} changed the tables after you began. Your draft cannot be activated as it is.`;
  return notice(
    "clash",
    "medium",
    text,
    h(
      "div.row",
      button("Keep my draft…", () => askToMove(page, status)),
    ),
  );
}

async function askToMove(page, { version, revision }) {
  const [against, setup] = draft.base.split(".");
  const theirs = await get(path`workbench/versions/${version}`, { against }).catch(() => null);
  const stem = (file) => file.replace(/\.\w+$/, "");
  const isSetup = (file) => /^(tags|plant|overview)\./i.test(file) && !revision.endsWith(`.${setup}`);
  const isTheirs = (file) => !theirs || theirs.diff.some((one) => stem(one.file) === stem(file));
  const both = draftFiles().filter((file) => isSetup(file) || isTheirs(file));
  const effect = both.length
    ? h("strong", `Your draft may undo their changes to ${both.join(", ")}, unless you make those too.`)
    : "You changed other tables, so both changes are kept.";
  const body = [h("p", effect), theirs && [h("p", "What they changed:"), diffView(theirs.diff)]];
  const question = { title: `Continue on version ${version}?`, body, confirm: "Keep my draft" };
  if (await ask({ ...question, action: () => moveOnto(revision) })) page.reopen();
}

function diskNotice(page, status) {
  if (!isStuck(status)) return null;
  const { state, problems, writable } = status.on_disk;
  const offer = button("Set the edits aside…", () => setAside(page, status));
  const confirm = writable.length > 0 && button("Confirm…", () => confirmFiles(page, status));
  const remedy = h(
    "div.row",
    h("p", "The last good files stay in force. Change the files, or:"),
    confirm,
    offer,
  );
  return notice("disk", "high", NOT_IN_FORCE[state], problemList(problems.slice(0, 10)), remedy);
}

async function confirmFiles(page, { revision, on_disk }) {
  let done;
  await ask({
    title: "Put the files on disk in force?",
    body: writableBoxes(on_disk.writable),
    confirm: "Confirm",
    action: async () => {
      const writable = on_disk.writable.map((tag) => tag.name);
      done = await send("POST", "workbench/confirm", { base: revision, writable });
    },
  });
  if (done) finish(page, done);
}

function leftDrafts(page, status) {
  const review = async (name) => {
    const { tables } = await get(path`workbench/drafts/${name}`);
    draft.taken.push(name);
    await new PlantTables(status).take(tables);
    toast(
      isDirty()
        ? "Its tables are in your draft. Review, backtest and activate it."
        : "Its tables are in force already.",
    );
    page.reopen();
  };
  const putAway = (name) =>
    ask({
      title: `Put drafts/${name} away?`,
      body: h("p", "Its tables move to .plcdiag/set-aside/ in the plant folder."),
      confirm: "Put it away",
      action: () => send("DELETE", path`workbench/drafts/${name}`),
    });
  return Object.entries(status.drafts).map(([name, files]) =>
    h(
      "section.next-step.row",
      { key: `left ${name}` },
      h("p.grow", h("strong", `drafts/${name} waits for review: `), files.join(", ")),
      button("Take it into my draft", () => attempt(() => review(name))),
      button("Put it away…", () => putAway(name)),
    ),
  );
}

async function setAside(page, status) {
  const { revision, version, change } = status;
  let done;
  await ask({
    title: "Write the files in force back to disk?",
    body: asideNote(status),
    confirm: "Set aside",
    action: async () => {
      const target = change ? { change: change.id } : { version };
      done = await send("POST", "workbench/rollback", { base: revision, ...target, set_aside: true });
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
