// Starts the console: signs in, opens the stream, and shows the page that the address names.

import { refreshSession, send, session } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { listen, startLive } from "./lib/live.js";
import { showFrame } from "./shell/frame.js";
import { showSignIn } from "./shell/sign-in.js";
import { applyTheme } from "./shell/theme.js";

const RETRY_MS = 2000;

function loginCode() {
  return new URLSearchParams(location.hash.slice(1)).get("login");
}

/** Returns the error if the address held a sign-in link that no longer works. */
async function useLoginLink() {
  const code = loginCode();
  if (!code) return null;
  history.replaceState(null, "", "#/overview");
  try {
    Object.assign(session, await send("POST", "session", { code }));
    return null;
  } catch (error) {
    return error;
  }
}

function showWaiting(text) {
  const box = h("div.card.sign-in", h("h1", "plcdiag"), h("p", { role: "status" }, text));
  document.body.replaceChildren(h("main", box));
}

async function untilAnswered(request) {
  for (;;) {
    try {
      return await request();
    } catch (error) {
      if (error.status === 401) location.reload();
      showWaiting(`${error.message} Trying again…`);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

applyTheme();
addEventListener("hashchange", () => loginCode() && location.reload());
await untilAnswered(refreshSession);
const linkError = await useLoginLink();
if (!session.signed_in) await showSignIn(linkError);
showWaiting("Waiting for the first values from the plant…");
await untilAnswered(startLive);
const waiting = new AbortController();
await new Promise((resolve) => listen(resolve, waiting.signal));
waiting.abort();
showFrame();
