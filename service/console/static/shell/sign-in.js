// The sign-in page: a name and password, or a token.

import { send, session } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { button, failure, field, valuesOf } from "../lib/widgets.js";

const WAYS = {
  password: {
    other: ["token", "Use a token instead"],
    fields: () => [
      field("Name", "name", { required: true, autocomplete: "username", autocapitalize: "none" }),
      field("Password", "password", { required: true, type: "password", autocomplete: "current-password" }),
    ],
  },
  token: {
    other: ["password", "Use a password instead"],
    fields: () => field("Token", "token", { required: true, type: "password" }),
  },
};

/** Resolves when someone has signed in. */
export function showSignIn(firstError) {
  document.title = "Sign in · plcdiag";
  return new Promise((resolve) => show("password", firstError, resolve));
}

function show(way, firstError, signedIn) {
  const { fields, other } = WAYS[way];
  const problem = h("div", firstError && failure(firstError));

  async function onsubmit(event) {
    event.preventDefault();
    const given = valuesOf(form);
    try {
      Object.assign(
        session,
        await send("POST", "session", given.token ? { token: given.token.trim() } : given),
      );
      signedIn();
    } catch (error) {
      render(problem, failure(error));
      form.querySelector("[type=password]").select();
    }
  }

  const form = h(
    "form.card",
    { onsubmit },
    h("div.brand", h("img", { src: "console/icon.svg", alt: "" }), h("h1", "Sign in to plcdiag")),
    fields(),
    problem,
    h("button.primary", "Sign in"),
    button(other[1], () => show(other[0], null, signedIn), { class: "quiet" }),
  );
  const help = h(
    "p.note",
    "There is no default password. On the service's machine, ",
    h("code", "plcdiag token create DIR --role admin"),
    " prints a first token.",
  );
  document.body.replaceChildren(h("main", h("div.sign-in.stack", form, help)));
  form.querySelector("input").focus();
}
