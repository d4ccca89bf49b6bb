// One curve of one or two solved models, against hours on a logarithmic axis. Dashes tell the two apart.

import { h } from "../lib/dom.js";
import { short } from "../lib/format.js";
import { style } from "./chart.js";

/** Enough places to tell it from 1. */
export function chance(value) {
  if (value == null) return short(value);
  if (value > 0 && value < 0.0001) return value.toExponential(2).replace("-", "−");
  const nines = value < 1 ? Math.floor(-Math.log10(1 - value)) : 0;
  return value.toFixed(Math.min(15, Math.max(6, nines + 3)));
}

export class Curves {
  #plot;
  #solutions = [];
  #canvas = h("div.chart-plot", { role: "img" });
  #readout = h("span.chart-readout");

  constructor(curve, title, signal) {
    Object.assign(this, { curve, title });
    const caption = h("figcaption", h("strong.chart-title", title), this.#readout);
    this.element = h("figure.chart", caption, this.#canvas);
    const watcher = new ResizeObserver(() => this.#canvas.clientWidth !== this.#plot?.width && this.#build());
    watcher.observe(this.#canvas);
    addEventListener("themechange", () => this.#build(), { signal });
    signal.addEventListener("abort", () => {
      watcher.disconnect();
      this.#plot?.destroy();
    });
  }

  show(solutions) {
    this.#solutions = solutions;
    this.#canvas.setAttribute("aria-label", `${this.title}. At ${this.#reading(null)}`);
    this.#build();
  }

  #reading(index) {
    const at = (values) => values.at(index ?? -1);
    const values = this.#solutions.map(({ curves }) => chance(at(curves[this.curve])));
    return values.length
      ? `${short(at(this.#solutions[0].curves.time_h), 3)} h: ${values.join(" and ")}`
      : "";
  }

  #build() {
    this.#plot?.destroy();
    this.#plot = null;
    const width = this.#canvas.clientWidth;
    if (!width || !this.#solutions.length) return;
    const times = this.#solutions[0].curves.time_h;
    const lines = this.#solutions.map(({ curves }) => curves[this.curve]);
    const depth = Math.max(1 - Math.min(...lines.flat()), 1e-9);
    const places = Math.max(1, Math.ceil(-Math.log10(depth / 5)));
    const rem = parseFloat(style("font-size"));
    const axis = {
      stroke: style("--soft"),
      font: `${Math.round(rem * 0.82)}px ${style("font-family")}`,
      ticks: { show: false },
      grid: { stroke: `${style("--edge")}30`, width: 1 },
    };
    const line = { points: { show: false }, stroke: style("--strong"), width: rem / 8 };
    const decades = [];
    for (let power = Math.ceil(Math.log10(times[0])); 10 ** power <= times.at(-1); power++)
      decades.push(10 ** power);
    const read = (index) => (this.#readout.textContent = this.#reading(index));
    const options = {
      width,
      height: 13 * rem,
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false } },
      scales: {
        x: { time: false, distr: 3, range: () => [times[0], times.at(-1)] },
        y: { range: () => [Math.max(0, 1 - depth * 1.1), 1 + depth * 0.03] },
      },
      axes: [
        {
          ...axis,
          size: rem * 1.8,
          splits: () => decades,
          filter: (_, ticks) => ticks,
          values: (_, ticks) => ticks.map((hours) => `${short(hours)} h`),
        },
        {
          ...axis,
          size: rem * (2 + places * 0.5),
          space: rem * 2,
          incrs: [1, 2, 5, 10].map((step) => Number(`${step}e-${places}`)),
          values: (_, ticks) => ticks.map((value) => value.toFixed(places)),
        },
      ],
      series: [{}, line, { ...line, dash: [7, 5] }].slice(0, lines.length + 1),
      hooks: { setCursor: [(plot) => read(plot.cursor.left < 0 ? null : plot.cursor.idx)] },
    };
    this.#plot = new uPlot(options, [times, ...lines], this.#canvas);
    read(null);
  }
}
