// One tag's trend. Each tag has a chart of its own, so that no line needs a colour to be told apart.

import { h, render } from "../lib/dom.js";
import { dateTime, number, seconds, withUnit } from "../lib/format.js";

const DASH = [5, 4];
const LINES = { min: "min", max: "max", target: "set point" };
// For each size of step, uPlot takes a format and then six for roll-overs, which are not used here.
const TIME_LABELS = [
  [86_400, "{YYYY}-{MM}-{DD}"],
  [7200, "{MM}-{DD} {HH}:{mm}"],
  [60, "{HH}:{mm}"],
  [1, "{HH}:{mm}:{ss}"],
  [0.001, "{mm}:{ss}.{fff}"],
].map((format) => [...format, ...Array(6).fill(null), 1]);

export function style(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(name).trim();
}

export class Chart {
  #plot;
  #canvas = h("div.chart-plot", { role: "img" });
  #readout = h("span.chart-readout");
  #shown = { items: [], start: 0, end: 1, marks: [], band: null };

  /** `onZoom(start, end)` is called when a stretch is dragged over. */
  constructor(tag, { heightRem, onZoom, signal, controls }) {
    this.tag = tag;
    const title = h("span.chart-title", h("strong", tag.tag), h("span.note", ` ${tag.description ?? ""}`));
    this.element = h("figure.chart", h("figcaption", title, this.#readout, controls), this.#canvas);
    this.#canvas.setAttribute("aria-label", `Trend of ${tag.tag}`);
    const watcher = new ResizeObserver(() => this.#build(heightRem, onZoom));
    watcher.observe(this.#canvas);
    addEventListener("themechange", () => this.#build(heightRem, onZoom, true), { signal });
    signal.addEventListener("abort", () => {
      watcher.disconnect();
      this.#plot?.destroy();
    });
  }

  /** `items` of a tag's history, `marks` as [{time, label, tone}], and `band` as {low, high, min, max, target}. */
  show({ items, start, end, marks, band }) {
    this.#shown = {
      items: items.map((item) => ({ ...item, time: seconds(item.time) })),
      start,
      end,
      marks,
      band,
    };
    this.#canvas.setAttribute("aria-label", `Trend of ${this.tag.tag}: ${this.#summary()}`);
    this.#plot?.setData(this.#columns());
    this.#read(null);
  }

  #columns() {
    const { items } = this.#shown;
    const column = (name, quality) =>
      items.map((item) => (!quality || item.quality === quality ? item[name] : null));
    return [
      column("time"),
      column("value", "good"),
      column("value", "uncertain"),
      column("max"),
      column("min"),
    ];
  }

  #extremes() {
    const good = this.#shown.items.filter((item) => item.value != null);
    return [
      Math.min(...good.map((item) => item.min ?? item.value)),
      Math.max(...good.map((item) => item.max ?? item.value)),
    ];
  }

  #summary() {
    const [least, most] = this.#extremes();
    if (least > most) return "no data in this time";
    const gaps = this.#shown.items.some((item, index) => index > 0 && item.quality !== "good");
    const from = least === most ? "" : `${number(least)} to `;
    return `${from}${withUnit(number(most), this.tag.unit)}${gaps ? ", with gaps" : ""}`;
  }

  #read(index) {
    const item = this.#shown.items[index];
    if (!item) return render(this.#readout, this.#summary());
    const quality = item.quality === "good" ? "" : ` ${item.quality}`;
    render(
      this.#readout,
      `${dateTime(item.time)}\u2002`,
      h("strong", withUnit(number(item.value), this.tag.unit), quality),
    );
  }

  #range() {
    const { band } = this.#shown;
    const [least, most] = this.#extremes();
    const low = Math.min(least, band?.low ?? Infinity);
    const high = Math.max(most, band?.high ?? -Infinity);
    if (low > high) return [0, 1];
    // The least margin keeps a steady value's noise from filling the chart.
    const margin = Math.max((high - low) * 0.15, Math.abs(high) * 0.004) || 1;
    return [low - margin, high + margin];
  }

  #build(heightRem, onZoom, force = false) {
    const width = this.#canvas.clientWidth;
    if (!width || (!force && width === this.#plot?.width)) return;
    const rem = parseFloat(style("font-size"));
    const line = { points: { show: false }, stroke: style("--strong"), width: rem / 10 };
    const edge = { ...line, width: 0 };
    const axis = {
      stroke: style("--soft"),
      font: `${Math.round(rem * 0.82)}px ${style("font-family")}`,
      ticks: { show: false },
      grid: { stroke: `${style("--edge")}30`, width: 1 },
    };
    const zoom = (plot) => {
      const { left, width: selected } = plot.select;
      if (selected > 4) onZoom(plot.posToVal(left, "x"), plot.posToVal(left + selected, "x"));
      plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    };
    const options = {
      width,
      height: heightRem * rem,
      padding: [rem * 1.1, rem * 1.3, 0, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: "trends", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        drag: { setScale: false },
      },
      scales: { x: { range: () => [this.#shown.start, this.#shown.end] }, y: { range: () => this.#range() } },
      axes: [
        { ...axis, size: rem * 1.8, space: rem * 5.5, values: TIME_LABELS },
        { ...axis, size: rem * 4, space: rem * 1.6 },
      ],
      series: [{}, line, { ...line, stroke: style("--lost"), dash: DASH }, edge, edge],
      bands: [{ series: [3, 4], fill: `${style("--edge")}55` }],
      hooks: {
        drawAxes: [(plot) => this.#paint(plot, paintBand, paintGaps)],
        draw: [(plot) => this.#paint(plot, paintMarks, paintLabels)],
        setCursor: [(plot) => this.#read(plot.cursor.left < 0 ? null : plot.cursor.idx)],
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
    for (const painter of painters) {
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

function stroke(ctx, x1, y1, x2, y2) {
  ctx.beginPath();
  ctx.moveTo(x1, y1);
  ctx.lineTo(x2, y2);
  ctx.stroke();
}

function paintBand({ ctx, y, left, top, width, height, rem }, { band }) {
  if (!band) return;
  const upper = band.high == null ? top : y(band.high);
  ctx.fillStyle = `${style("--edge")}2e`;
  ctx.fillRect(left, upper, width, (band.low == null ? top + height : y(band.low)) - upper);
  ctx.strokeStyle = ctx.fillStyle = style("--soft");
  ctx.setLineDash(DASH);
  Object.assign(ctx, { textAlign: "left", textBaseline: "bottom" });
  for (const [name, label] of Object.entries(LINES).filter(([line]) => band[line] != null)) {
    stroke(ctx, left, y(band[name]), left + width, y(band[name]));
    const above = y(band[name]) - rem * 0.4;
    ctx.fillText(label, left + rem * 0.3, above - rem * 0.78 < top ? above + rem * 1.6 : above);
  }
}

/** Hatches from each sample without a value to the next that has one. */
function paintGaps({ ctx, x, top, height, rem }, { items, end }) {
  const gaps = new Path2D();
  items.forEach((item, index) => {
    const from = x(item.time);
    if (item.value == null)
      gaps.rect(from, top, Math.max(2, x(items[index + 1]?.time ?? end) - from), height);
  });
  ctx.clip(gaps);
  ctx.strokeStyle = `${style("--lost")}77`;
  for (let at = 0; at < ctx.canvas.width + height; at += rem * 0.6)
    stroke(ctx, at, top, at - height, top + height);
}

function paintMarks({ ctx, x, top, height }, { marks }) {
  for (const { time, tone } of marks) {
    const calm = tone === "normal" || tone === "watch";
    ctx.strokeStyle = style(calm ? "--edge" : `--${tone}`);
    ctx.lineWidth = devicePixelRatio * (calm ? 1 : 1.5);
    ctx.setLineDash(calm ? DASH : []);
    stroke(ctx, x(time), top, x(time), top + height);
  }
}

/** Above the plot, where they hide no sample. Verdicts choose first, and what finds no room goes unnamed. */
function paintLabels({ ctx, x, left, top, width, rem }, { marks, start, end }) {
  Object.assign(ctx, { textAlign: "left", textBaseline: "bottom", fillStyle: style("--ink") });
  const taken = [];
  const shown = marks.filter(({ time }) => time >= start && time <= end);
  for (const { time, label } of shown.sort((one, other) => Boolean(other.id) - Boolean(one.id))) {
    const size = ctx.measureText(label).width;
    const from = Math.max(left, Math.min(x(time) - size / 2, left + width - size));
    if (taken.some(([first, last]) => from < last && from + size > first)) continue;
    taken.push([from - rem / 2, from + size + rem / 2]);
    ctx.fillText(label, from, top - 1);
  }
}
