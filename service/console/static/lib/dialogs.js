// Questions and short messages. They sit outside the page, so live updates never touch them.

import { h, render } from "./dom.js";
import { button, failure, valuesOf } from "./widgets.js";

const TOAST_MS = 5000;
export const toasts = h("div.toasts", { role: "status" });

/**
 * Shows `body` (text and fields) and calls `action(values)` when it is confirmed. If that fails, the dialog
 * stays open with the reason and all that was typed. Resolves to whether the action was done.
 */
export function ask({ title, body, confirm, action, cancel = "Cancel" }) {
  const problem = h("div");
  const submit = confirm && h("button.primary", confirm);
  // With nothing to fill in, a stray Enter must not confirm.
  const dismiss = button(cancel, () => dialog.close());
  const form = h(
    "form.stack",
    { onsubmit },
    h("h2", title),
    body,
    problem,
    h("div.row.end", dismiss, submit),
  );
  const dialog = h("dialog", { "aria-label": title }, form);
  let busy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (busy || !action) return;
    busy = true;
    try {
      await action(valuesOf(form));
      dialog.close("done");
    } catch (error) {
      render(problem, failure(error));
    } finally {
      busy = false;
    }
  }

  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}

export function tell(title, body) {
  return ask({ title, body, cancel: "Close" });
}

export function toast(text) {
  const message = h("p.toast", text);
  toasts.replaceChildren(message);
  setTimeout(() => message.remove(), TOAST_MS);
}

/** Runs an action that needs no question. A failure stays on screen until it is read. */
export async function attempt(action, done) {
  try {
    await action();
  } catch (error) {
    tell("That was not done", failure(error));
    return false;
  }
  if (done) toast(done);
  return true;
}
