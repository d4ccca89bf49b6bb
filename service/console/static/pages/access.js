// Users and tokens for admins, and the audit log for engineers too.

import { get, may, path, send, session } from "../lib/api.js";
import { ask, tell } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { dateTime, words } from "../lib/format.js";
import { link } from "../lib/page.js";
import { button, card, field, pageHead, table, tabs } from "../lib/widgets.js";
import { search } from "../parts/search.js";
import { newPasswordField } from "../shell/account.js";

const ROLES = [
  ["Viewer: sees the plant", "viewer"],
  ["Operator: also handles alarms and loops", "operator"],
  ["Engineer: also changes rules and starts control", "engineer"],
  ["Admin: also manages users and tokens", "admin"],
];

export function open(page) {
  const showsAudit = page.params.get("view") === "audit" || !may("admin");
  const links = [
    may("admin") && ["Users and tokens", link("access")],
    ["Audit log", link("access", { view: "audit" })],
  ];
  const head = pageHead("Access", tabs("Access views", links, showsAudit ? "Audit log" : "Users and tokens"));
  page.show(head, showsAudit ? audit(page) : [users(page), tokens(page)]);
}

function roleField(value = "viewer") {
  return field("Role", "role", { options: ROLES, value });
}

/** A button that asks `question()` and then loads `list` again. */
function changeButton(text, list, question, about) {
  const onclick = async () => (await ask(question())) && list.reload();
  return button(text, onclick, { "aria-label": about && `${text} ${about}` });
}

function users(page) {
  const change = (user) => (values) => send("PATCH", path`users/${user.name}`, values);
  const add = () => ({
    title: "Add a user",
    body: [field("Name", "name", { required: true }), roleField(), newPasswordField("Password", "password")],
    confirm: "Add user",
    action: (values) => send("POST", "users", values),
  });
  const role = (user) => ({
    title: `Role of ${user.name}`,
    body: roleField(user.role),
    confirm: "Change role",
    action: change(user),
  });
  const password = (user) => ({
    title: `Password of ${user.name}`,
    body: newPasswordField("New password", "password"),
    confirm: "Set password",
    action: change(user),
  });
  const remove = (user) => ({
    title: `Remove ${user.name}?`,
    body: h("p", "They are signed out at once. What they did stays in the audit log."),
    confirm: "Remove user",
    action: () => send("DELETE", path`users/${user.name}`),
  });
  const buttons = (user) =>
    Object.entries({ "Role…": role, "Password…": password, "Remove…": remove }).map(([text, question]) =>
      changeButton(text, list, () => question(user), user.name),
    );
  const columns = [
    ["Name", (user) => [user.name, session.user && user.name === session.name && h("span.note", " (you)")]],
    ["Role", (user) => words(user.role)],
    ["Added", (user) => dateTime(user.created)],
    ["Actions", buttons, "actions"],
  ];
  const options = {
    key: (user) => user.name,
    none: "No users yet. Give each person their own, so that the audit log names them.",
  };
  const list = page.loaded(async () => table("Users", columns, (await get("users")).items, options));
  return card(["Users", changeButton("Add a user…", list, add)], list);
}

function tokens(page) {
  const create = () => ({
    title: "Create a token",
    body: [
      field("Name", "name", { required: true, hint: "What will use it, such as the wall screen." }),
      roleField(),
      field("Expires after (days)", "days", {
        type: "number",
        min: 1,
        hint: "Leave it empty for a token that never expires.",
      }),
    ],
    confirm: "Create token",
    action: async ({ name, role, days }) => {
      const { token } = await send("POST", "tokens", {
        name,
        role,
        expires_days: days ? Number(days) : undefined,
      });
      tell(`The token for ${name}`, [h("p", "Copy it now. It is not shown again."), h("code.secret", token)]);
    },
  });
  const revoke = (token) => ({
    title: `Revoke the token ${token.name}?`,
    body: h("p", "Whatever uses it loses access at once."),
    confirm: "Revoke token",
    action: () => send("DELETE", path`tokens/${token.id}`),
  });
  const columns = [
    ["Name", (token) => token.name],
    ["Role", (token) => words(token.role)],
    ["Created", (token) => [dateTime(token.created), token.created_by && ` by ${token.created_by}`]],
    ["Expires", (token) => (token.expires ? dateTime(token.expires) : "Never")],
    ["Actions", (token) => changeButton("Revoke…", list, () => revoke(token), token.name), "actions"],
  ];
  const options = { key: (token) => token.id, none: "No tokens." };
  const list = page.loaded(async () => table("Tokens", columns, (await get("tokens")).items, options));
  return card(["Tokens", changeButton("Create a token…", list, create)], list);
}

function audit(page) {
  const text = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const details = ({ data }) =>
    Object.entries(data)
      .filter(([, value]) => value != null && value !== "")
      .map(([name, value]) => `${name}: ${text(value)}`)
      .join("; ");
  const columns = [
    ["Time", (entry) => dateTime(entry.time), "tight"],
    ["Who", (entry) => entry.who],
    ["Action", (entry) => h("code", entry.action)],
    ["On", (entry) => entry.subject],
    ["Details", details, "note"],
  ];
  return search(page, {
    route: "audit",
    csv: "export/audit.csv",
    fields: (given) => [
      field("Who", "who", { value: given.who }),
      field("Action", "action", { value: given.action }),
    ],
    view: (items) => table("Audit log", columns, items, { none: "No entry matches." }),
  });
}
