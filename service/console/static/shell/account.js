// The signed-in person's own dialog.

import { send, session } from "../lib/api.js";
import { ask, toast } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { button, facts, field } from "../lib/widgets.js";

export function newPasswordField(label, name) {
  const hint = "At least 10 characters.";
  return field(label, name, {
    type: "password",
    required: true,
    minlength: 10,
    autocomplete: "new-password",
    hint,
  });
}

async function changePassword() {
  const changed = await ask({
    title: "Change your password",
    body: [
      field("Present password", "current", {
        type: "password",
        required: true,
        autocomplete: "current-password",
      }),
      newPasswordField("New password", "new"),
    ],
    confirm: "Change password",
    action: (values) => send("PUT", "session/password", values),
  });
  if (changed) toast("Your password is changed.");
}

export function showAccount() {
  ask({
    title: "Your account",
    body: [
      facts([
        ["Name", session.name],
        ["Role", session.role],
        ["Times are shown in", Intl.DateTimeFormat().resolvedOptions().timeZone],
      ]),
      h(
        "div.row",
        session.user && button("Change password…", changePassword),
        h("a.button", { href: "docs" }, "REST API"),
      ),
    ],
    cancel: "Close",
    confirm: "Sign out",
    action: async () => {
      await send("DELETE", "session");
      location.reload();
    },
  });
}
