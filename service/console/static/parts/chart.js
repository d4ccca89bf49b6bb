// A trend of one tag, with up to three others drawn over it. Lines differ in their dashes as well as in colour.

import { h, render, s } from "../lib/dom.js";
import { dateTime, number, seconds, withUnit } from "../lib/format.js";
import { button } from "../lib/widgets.js";
import { DASH, paintBand, paintExpected, paintGaps, paintLabels, paintMarks, style } from "./chart-paint.js";

export { style };
const PENS = [
  { colour: "--strong", dash: [] },
  { colour: "--pen-2", dash: [9, 3] },
  { colour: "--pen-3", dash: [2, 2] },
  { colour: "--pen-4", dash: [9, 3, 2, 3] },
];
export const MOST_LINES = PENS.length;
// For each size of step, uPlot takes a format and then six for roll-overs, which are not used here.
const TIME_LABELS = [
  [86_400, "{YYYY}-{MM}-{DD}"],
  [7200, "{MM}-{DD} {HH}:{mm}"],
  [60, "{HH}:{mm}"],
  [1, "{HH}:{mm}:{ss}"],
  [0.001, "{mm}:{ss}.{fff}"],
].map((format) => [...format, ...Array(6).fill(null), 1]);

export class Chart {
  #plot;
  #canvas = h("div.chart-plot", { role: "img" });
  #readout = h("span.chart-readout");
  #legend = h("div.chart-legend");
  #onRemove;
  /** Null until the first `show`. */
  #shown = null;

  /**
   * `overlays` are further tags; those of another unit get the right-hand axis. With `onRemove(tag)`, each
   * has a button. `onZoom(start, end)` is called when a stretch is dragged over.
   */
  constructor(tag, { heightRem, onZoom, signal, controls, overlays = [], onRemove }) {
    this.tag = tag;
    this.tags = [tag, ...overlays].slice(0, MOST_LINES);
    this.#onRemove = onRemove;
    const title = h("span.chart-title", h("strong", tag.tag), h("span.note", ` ${tag.description ?? ""}`));
    const caption = h("figcaption", this.tags.length > 1 && swatch(PENS[0]), title, this.#readout, controls);
    this.element = h("figure.chart", caption, this.#legend, this.#canvas);
    this.#describe();
    const watcher = new ResizeObserver(() => this.#build(heightRem, onZoom));
    watcher.observe(this.#canvas);
    addEventListener("themechange", () => this.#build(heightRem, onZoom, true), { signal });
    signal.addEventListener("abort", () => {
      watcher.disconnect();
      this.#plot?.destroy();
    });
  }

  /**
   * `items` of the tag's history, and in `overlays` those of the others. `marks` are [{time, label, tone}].
   * `band` is {low, high, min, max, target}; `expected` is a band that moves, [{time, expected, low, high}].
   */
  show({ items, overlays = [], start, end, marks = [], band, expected }) {
    const lines = this.tags.map((_, line) =>
      ([items, ...overlays][line] ?? []).map((item) => ({ ...item, time: seconds(item.time) })),
    );
    this.#shown = { items: lines[0], lines, start, end, marks, band, expected };
    this.#plot?.setData(this.#columns());
    this.#describe();
  }

  #describe() {
    const summaries = this.tags.map((tag, line) => `${tag.tag}: ${this.#summary(line)}`);
    this.#canvas.setAttribute("aria-label", `Trend of ${summaries.join("; over it ")}`);
    this.#read(null);
  }

  #line(line) {
    return this.#shown?.lines[line] ?? [];
  }

  /** Good and uncertain samples of each line. The first also has its steps' extremes. */
  #columns() {
    const tables = this.tags.map((_, line) => {
      const column = (name, quality) =>
        this.#line(line).map((item) => (!quality || item.quality === quality ? (item[name] ?? null) : null));
      const extremes = line ? [] : [column("max"), column("min")];
      return [column("time"), column("value", "good"), column("value", "uncertain"), ...extremes];
    });
    return tables.length > 1 ? uPlot.join(tables) : tables[0];
  }

  #extremes(items) {
    const good = items.filter((item) => item.value != null);
    return [
      Math.min(...good.map((item) => item.min ?? item.value)),
      Math.max(...good.map((item) => item.max ?? item.value)),
    ];
  }

  #summary(line) {
    if (!this.#shown) return "not loaded yet";
    const [least, most] = this.#extremes(this.#line(line));
    if (least > most) return this.#line(line).length ? "no good value in this time" : "no data in this time";
    const gaps = this.#line(line).some((item, index) => index > 0 && item.value == null);
    const doubts = this.#line(line).some((item) => item.quality === "uncertain");
    const from = least === most ? "" : `${number(least)} to `;
    return `${from}${withUnit(number(most), this.tags[line].unit)}${gaps ? ", with gaps" : doubts ? ", partly uncertain" : ""}`;
  }

  /** Shows each line's value at `time`, or with null its range. */
  #read(time) {
    const at = (points) => (time == null ? null : points?.findLast((point) => point.time <= time));
    const reading = (line) => {
      const item = at(this.#line(line));
      if (!item) return time == null ? this.#summary(line) : "no data";
      const quality = item.quality === "good" ? "" : ` ${item.quality}`;
      return h("strong", withUnit(number(item.value), this.tags[line].unit), quality);
    };
    const expected = at(this.#shown?.expected)?.expected;
    render(
      this.#readout,
      time != null && `${dateTime(time)}\u2002`,
      reading(0),
      expected != null && `, expected ${number(expected)}`,
    );
    render(
      this.#legend,
      this.tags.slice(1).map((tag, place) => this.#legendEntry(tag, place + 1, reading(place + 1))),
    );
  }

  #legendEntry(tag, line, reading) {
    const remove = () => this.#onRemove(tag);
    const axis =
      this.#scale(line) === "y" ? "" : this.#scale(line) === "y1" ? " (right axis)" : " (own scale)";
    return h(
      "div",
      { key: tag.tag },
      swatch(PENS[line]),
      h("span.chart-title", h("strong", tag.tag), h("span.note", `${axis} ${tag.description ?? ""}`)),
      h("span.chart-readout", reading),
      this.#onRemove && button("✕", remove, { class: "quiet", "aria-label": `Remove ${tag.tag}` }),
    );
  }

  /** Tags of one unit share a scale, unless `scale` sets one apart. */
  #scale(line) {
    const kinds = this.tags.map((tag) => tag.scale ?? tag.unit ?? "");
    return `y${[...new Set(kinds)].indexOf(kinds[line]) || ""}`;
  }

  #range(scale) {
    const items = this.tags.flatMap((_, line) => (this.#scale(line) === scale ? this.#line(line) : []));
    const bands = scale === "y" ? [this.#shown?.band ?? {}, ...(this.#shown?.expected ?? [])] : [];
    const [least, most] = this.#extremes(items);
    const edges = bands.flatMap((band) => [band.low, band.high]).filter((edge) => edge != null);
    const [low, high] = [Math.min(least, ...edges), Math.max(most, ...edges)];
    if (low > high) return [0, 1];
    // The least margin keeps a steady value's noise from filling the chart.
    const margin = Math.max((high - low) * 0.15, Math.abs(high) * 0.004) || 1;
    return [low - margin, high + margin];
  }

  #series(rem) {
    return this.tags.flatMap((_, line) => {
      const { colour, dash } = PENS[line];
      const pen = {
        points: { show: false },
        scale: this.#scale(line),
        stroke: style(colour),
        width: rem / 10,
      };
      const edge = { ...pen, width: 0 };
      const uncertain = { ...pen, stroke: style("--lost"), dash: DASH };
      return [{ ...pen, dash }, uncertain, ...(line ? [] : [edge, edge])];
    });
  }

  #axes(rem, hasRight) {
    const axis = {
      stroke: style("--soft"),
      font: `${Math.round(rem * 0.82)}px ${style("font-family")}`,
      ticks: { show: false },
      grid: { stroke: `${style("--edge")}30`, width: 1 },
    };
    // An empty chart has no times or values to name.
    const ifShown = (_, splits) => (this.#shown ? splits : splits.map(() => null));
    const upright = { ...axis, size: rem * 4, space: rem * 1.6, filter: ifShown };
    return [
      { ...axis, size: rem * 1.8, space: rem * 5.5, values: TIME_LABELS },
      upright,
      ...(hasRight ? [{ ...upright, scale: "y1", side: 1, grid: { show: false } }] : []),
    ];
  }

  #build(heightRem, onZoom, force = false) {
    const width = this.#canvas.clientWidth;
    this.#canvas.style.minHeight = `${heightRem}rem`;
    if (!width || (!force && width === this.#plot?.width)) return;
    const rem = parseFloat(style("font-size"));
    const zoom = (plot) => {
      const { left, width: selected } = plot.select;
      if (selected > 4) onZoom(plot.posToVal(left, "x"), plot.posToVal(left + selected, "x"));
      plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    };
    const scales = new Set(this.tags.map((_, line) => this.#scale(line)));
    const options = {
      width,
      height: heightRem * rem,
      padding: [rem * 1.1, scales.has("y1") ? 0 : rem * 1.3, 0, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: "trends", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        drag: { setScale: false },
      },
      scales: {
        x: { range: () => (this.#shown ? [this.#shown.start, this.#shown.end] : [null, null]) },
        ...Object.fromEntries([...scales].map((scale) => [scale, { range: () => this.#range(scale) }])),
      },
      axes: this.#axes(rem, scales.has("y1")),
      series: [{}, ...this.#series(rem)],
      bands: [{ series: [3, 4], fill: `${style("--edge")}55` }],
      hooks: {
        drawAxes: [(plot) => this.#paint(plot, paintBand, paintExpected, paintGaps)],
        draw: [(plot) => this.#paint(plot, paintMarks, paintLabels)],
        setCursor: [(plot) => this.#read(plot.cursor.left < 0 ? null : plot.data[0][plot.cursor.idx])],
        setSelect: [zoom],
      },
    };
    this.#plot?.destroy();
    this.#plot = new uPlot(options, this.#columns(), this.#canvas);
  }

  #paint(plot, ...painters) {
    const { ctx, bbox } = plot;
    const x = (time) => plot.valToPos(time, "x", true);
    const y = (value) => plot.valToPos(value, "y", true);
    const rem = parseFloat(style("font-size")) * devicePixelRatio;
    for (const painter of this.#shown ? painters : []) {
      ctx.save();
      ctx.beginPath();
      ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
      if (painter !== paintLabels) ctx.clip();
      ctx.lineWidth = devicePixelRatio;
      ctx.font = `600 ${rem * 0.78}px ${style("font-family")}`;
      painter({ ctx, x, y, rem, ...bbox }, this.#shown);
      ctx.restore();
    }
  }
}

function swatch({ colour, dash }) {
  return s(
    "svg.swatch",
    { viewBox: "0 0 30 8", "aria-hidden": true, vars: { pen: `var(${colour})` } },
    s("path", { d: "M0 4h30", "stroke-dasharray": dash.join(" ") || null }),
  );
}
