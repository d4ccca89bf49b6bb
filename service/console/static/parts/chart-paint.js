// What a chart draws besides its lines: the ok band, gaps and the marks of what happened.
// Each painter takes the plot's canvas and scales, and what the chart shows.

export const DASH = [5, 4];
const LINES = { min: "min", max: "max", target: "set point" };

export function style(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(name).trim();
}

function stroke(ctx, x1, y1, x2, y2) {
  ctx.beginPath();
  ctx.moveTo(x1, y1);
  ctx.lineTo(x2, y2);
  ctx.stroke();
}

export function paintBand({ ctx, y, left, top, width, height, rem }, { band }) {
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
export function paintGaps({ ctx, x, top, height, rem }, { items, end }) {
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

export function paintMarks({ ctx, x, top, height }, { marks }) {
  for (const { time, tone } of marks) {
    const calm = tone === "normal" || tone === "watch";
    ctx.strokeStyle = style(calm ? "--edge" : `--${tone}`);
    ctx.lineWidth = devicePixelRatio * (calm ? 1 : 1.5);
    ctx.setLineDash(calm ? DASH : []);
    stroke(ctx, x(time), top, x(time), top + height);
  }
}

/** Above the plot, where they hide no sample. Verdicts choose first, and what finds no room goes unnamed. */
export function paintLabels({ ctx, x, left, top, width, rem }, { marks, start, end }) {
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

/** The ok band and the expected value as they moved: `expected` is [{time, expected, low, high}]. */
export function paintExpected({ ctx, x, y, top, height }, { expected }) {
  const line = new Path2D();
  const band = new Path2D();
  expected?.forEach((point, index) => {
    const next = expected[index + 1];
    if (!next || (point.low == null && point.high == null) || (next.low == null && next.high == null)) return;
    const upper = ({ high }) => (high == null ? top : y(high));
    const lower = ({ low }) => (low == null ? top + height : y(low));
    band.moveTo(x(point.time), upper(point));
    band.lineTo(x(next.time), upper(next));
    band.lineTo(x(next.time), lower(next));
    band.lineTo(x(point.time), lower(point));
    if (point.expected == null || next.expected == null) return;
    if (expected[index - 1]?.expected == null) line.moveTo(x(point.time), y(point.expected));
    line.lineTo(x(next.time), y(next.expected));
  });
  ctx.fillStyle = `${style("--edge")}2e`;
  ctx.fill(band);
  ctx.strokeStyle = style("--soft");
  ctx.setLineDash(DASH);
  ctx.stroke(line);
}
