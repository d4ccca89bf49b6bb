// Builds and updates elements. Strings always become text nodes: nothing here parses markup.

const SVG = "http://www.w3.org/2000/svg";
const handlersOf = new WeakMap();

/**
 * h("button.primary", { onclick, disabled: true }, "Save"). The attributes may be left out.
 * Children may be nested in arrays; null, undefined, false and "" are skipped.
 * `vars: { at: 0.5 }` sets the CSS variable --at, since the content policy forbids style attributes.
 */
export function h(selector, ...rest) {
  const [name, ...classes] = selector.split(".");
  return fill(document.createElement(name), classes, rest);
}

/** As h, for SVG elements. */
export function s(selector, ...rest) {
  const [name, ...classes] = selector.split(".");
  return fill(document.createElementNS(SVG, name), classes, rest);
}

function fill(element, classes, rest) {
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  const { class: more, key, vars = {}, ...plain } = attributes;
  const handlers = {};
  const className = [...classes, more].filter(Boolean).join(" ");
  if (className) element.setAttribute("class", className);
  if (key != null) element.dataset.key = key;
  for (const [name, value] of Object.entries(vars)) element.style.setProperty(`--${name}`, value);
  for (const [name, value] of Object.entries(plain)) {
    if (name.startsWith("on")) handlers[name] = value;
    else if (typeof value === "boolean" && !name.startsWith("aria-")) element.toggleAttribute(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  handlersOf.set(element, handlers);
  Object.assign(element, handlers);
  element.append(...nodes(rest));
  return element;
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

/**
 * Makes `parent` show `children`, changing only what differs, so that focus, selection, scrolling and
 * typed text survive a live update. Give list items a `key`, so that a button stays with its own item.
 * The new elements may be thrown away: handlers use `event.currentTarget`, not a variable.
 */
export function render(parent, ...children) {
  const spare = groupBy(parent.childNodes, identity);
  const wanted = nodes(children).map((fresh) => {
    const old = spare.get(identity(fresh))?.shift();
    return old ? update(old, fresh) : fresh;
  });
  for (const unused of spare.values()) unused.forEach((node) => node.remove());
  arrange(parent, wanted);
}

function identity(node) {
  return `${node.nodeName} ${node.dataset?.key ?? ""}`;
}

function update(old, fresh) {
  if (old === fresh) return old;
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value || name === "open") continue;
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  for (const name of Object.keys(handlersOf.get(old) ?? {})) old[name] = null;
  handlersOf.set(old, handlersOf.get(fresh));
  Object.assign(old, handlersOf.get(fresh));
  render(old, [...fresh.childNodes]);
  return old;
}

// Moving an element drops its focus, so the others are moved round the one that has it.
function arrange(parent, wanted) {
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next || (node.parentNode === parent && node.contains(document.activeElement))) {
      next = node.nextSibling;
    } else {
      parent.insertBefore(node, next);
    }
  }
}

/** Map.groupBy, which the older browsers of control rooms lack. */
export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
