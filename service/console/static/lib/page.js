// What a page's `open(page)` is given. All that it starts through this ends when the page is left.

import { get, queryString } from "./api.js";
import { h, render } from "./dom.js";
import { followTags, listen, live } from "./live.js";
import { button, failure } from "./widgets.js";

const RETRY_MS = 5000;

/** The address of a page: link("trends", { tag: ["a", "b"] }). */
export function link(name, query) {
  return `#/${name}${queryString(query)}`;
}

export class Page {
  #leaving = new AbortController();

  constructor(name, params, root, openAnew) {
    this.name = name;
    /** The URLSearchParams of the address. */
    this.params = params;
    this.root = root;
    this.reopen = () => this.signal.aborted || openAnew();
    /** Whether the page states a concern itself, so that the frame does not repeat it. */
    this.states = () => false;
    this.signal = this.#leaving.signal;
  }

  leave() {
    this.#leaving.abort();
  }

  /** Sets the page's skeleton. Build it once, and `render` into the parts that change. */
  show(...children) {
    if (this.signal.aborted) return;
    this.root.replaceChildren(...h("div", children).childNodes);
  }

  /** Puts `query` in the address, for bookmarks and reloads, without opening the page anew. */
  remember(query) {
    if (!this.signal.aborted) history.replaceState(null, "", link(this.name, query));
  }

  async followTags(names) {
    if (!this.signal.aborted) await followTags(names);
  }

  /** Calls `listener(snapshot)` now and twice a second. */
  onLive(listener) {
    listen(listener, this.signal);
  }

  /** An element that shows `view(snapshot)`, and is marked stale when the stream stops. */
  live(view, selector = "div.live") {
    const region = h(selector);
    this.onLive((snapshot) => render(region, view(snapshot)));
    return region;
  }

  /**
   * An element that shows `await view()`, or why that failed. It is loaded again by its `reload()`, and when
   * `changes(snapshot)` gives a new value, but at most once in `everyMs`. `view` is passed a function that
   * tells whether its answer is still wanted.
   */
  loaded(view, { changes = () => 0, everyMs = 1000, selector = "div.stack" } = {}) {
    const region = h(selector, h("p.empty", "Loading…"));
    let seen = changes(live.snapshot);
    let turn = 0;
    let notBefore = Infinity;
    region.reload = async () => {
      const mine = ++turn;
      notBefore = Infinity;
      const [content, failed] = await attempted(() => view(() => mine === turn));
      if (mine !== turn || this.signal.aborted) return;
      render(region, content);
      if (failed) seen = Symbol("try again");
      notBefore = performance.now() + (failed ? RETRY_MS : everyMs);
    };
    queueMicrotask(region.reload);
    this.onLive((snapshot) => {
      if (live.lost) seen = Symbol("may have restarted");
      if (live.lost || performance.now() < notBefore || changes(snapshot) === seen) return;
      seen = changes(snapshot);
      region.reload();
    });
    return region;
  }

  /**
   * As `loaded`, for a route that gives `items` and `next`: it shows `view(items, answer)` and a button for
   * more. Call its `restart()` when `query()` has changed.
   */
  paged(route, query, view, options = {}) {
    let pages = 1;
    const more = () => {
      pages += 1;
      region.reload();
    };
    const region = this.loaded(async () => {
      const items = [];
      let answer;
      for (let fetched = 0; fetched < pages && answer?.next !== null; fetched++) {
        answer = await get(route, { limit: options.limit ?? 50, ...query(), cursor: answer?.next });
        items.push(...answer.items);
      }
      return [view(items, answer), answer.next && h("div.row", { key: "more" }, button("Show more", more))];
    }, options);
    region.restart = () => {
      pages = 1;
      return region.reload();
    };
    return region;
  }
}

async function attempted(view) {
  try {
    return [await view(), false];
  } catch (error) {
    if (error.status === undefined) reportError(error);
    return [failure(error), true];
  }
}
