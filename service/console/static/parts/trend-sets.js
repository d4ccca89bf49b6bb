// Sets of charts: in the address, ready-made for each loop, and kept by name on the service.
// A chart is {tags: [names]}, drawn over each other, or {symptom: name}.

import { get, may, path, send } from "../lib/api.js";
import { ask, tell, toast } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { link } from "../lib/page.js";
import { button, field } from "../lib/widgets.js";

/** In the address, `tag` or `symptom` begins a chart, and `with` adds a tag to the chart before it. */
export function chartsIn(params) {
  const charts = [];
  for (const [name, value] of params) {
    if (name === "tag") charts.push({ tags: [value] });
    if (name === "symptom") charts.push({ symptom: value });
    if (name === "with") charts.at(-1)?.tags?.push(value);
  }
  return charts;
}

/** The query of the Trends page, as pairs. `view` may hold unit, span, end and set. */
export function trendsQuery(charts, view) {
  const pairs = ({ tags, symptom }) =>
    symptom ? [["symptom", symptom]] : tags.map((tag, place) => [place ? "with" : "tag", tag]);
  return [...charts.flatMap(pairs), ...Object.entries(view)];
}

export function trendsLink(charts, view = {}) {
  return link("trends", trendsQuery(charts, view));
}

/** A tag with the set point of the loop that controls it, if that is a tag too. */
export function withSetpoint(tag) {
  const setpoint = live.snapshot.loops.find((loop) => loop.input === tag)?.tags.setpoint;
  return { tags: setpoint ? [tag, setpoint] : [tag] };
}

export function loopCharts({ input, tags }) {
  const others = [[tags.position], [tags.plc_output, tags.record_as]].map((names) => names.filter(Boolean));
  return [withSetpoint(input), ...others.filter((names) => names.length).map((names) => ({ tags: names }))];
}

/** The controls that open, keep and link sets. `present()` gives {charts, unit, span_s}. */
export function setControls(page, present) {
  const chooser = h("span");
  const opened = page.params.get("set");
  let kept = [];

  async function load() {
    kept = (await get("trend-sets").catch(() => ({ items: [] }))).items;
    const option = (text, href, selected) => h("option", { value: href, selected }, text);
    const ofKept = ({ name, charts, unit, span_s: span }) =>
      option(name, trendsLink(charts, { unit, span, set: name }), name === opened);
    const ofLoop = (loop) => option(`Loop ${loop.loop}`, trendsLink(loopCharts(loop)), false);
    const onchange = ({ target }) => target.value && location.assign(target.value);
    const options = [...kept.map(ofKept), ...live.snapshot.loops.map(ofLoop)];
    render(
      chooser,
      options.length > 0 &&
        h("select", { "aria-label": "Set", onchange }, option("Open a set…", ""), options),
    );
  }

  async function keep() {
    const hint = "Everyone at this plant will see it. It replaces a set of the same name.";
    const done = await ask({
      title: "Keep this set of trends",
      body: field("Name", "name", {
        required: true,
        maxlength: 60,
        pattern: ".*[^\\s.].*",
        value: opened,
        hint,
      }),
      confirm: "Keep set",
      action: ({ name }) => send("PUT", path`trend-sets/${name.trim()}`, present()),
    });
    if (done) toast("The set is kept.");
    load();
  }

  async function remove() {
    const action = () => send("DELETE", path`trend-sets/${opened}`);
    if (await ask({ title: `Remove the set ${opened}?`, confirm: "Remove set", action }))
      location.assign(link("trends"));
  }

  load();
  return [
    chooser,
    may("operator") && [button("Keep…", keep), opened && button("Remove set…", remove)],
    button("Copy link", copyLink),
  ];
}

/** Only an https page may use the clipboard, so the link is otherwise shown. */
async function copyLink() {
  try {
    await navigator.clipboard.writeText(location.href);
    toast("The link is copied.");
  } catch {
    tell("The link to these trends", h("code.secret", location.href));
  }
}
