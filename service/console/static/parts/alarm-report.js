// How hard the alarms have worked the operator.

import { get } from "../lib/api.js";
import { h, s } from "../lib/dom.js";
import { count, dateTime, duration, iso, number, seconds, words } from "../lib/format.js";
import { now } from "../lib/live.js";
import { priority, status } from "../lib/marks.js";
import { card, choices, figures, table } from "../lib/widgets.js";

const DAY_S = 86_400;
const SPANS = [
  ["8 hours", DAY_S / 3],
  ["24 hours", DAY_S],
  ["7 days", 7 * DAY_S],
  ["30 days", 30 * DAY_S],
];
const BIN_S = 600;
const FLOOD = 10;

export function alarmReport(page) {
  let span = DAY_S;
  const choose = (chosen) => {
    span = chosen;
    region.reload();
  };
  const region = page.loaded(async () => {
    const report = await get("alarms/report", { start: iso(now() - span), end: iso(now() + 1) });
    const [top, ...others] = lists(report);
    return [
      card(
        ["Alarm load", choices("Length of the report", SPANS, span, choose)],
        totals(report),
        rateChart(report),
      ),
      h("div.columns", top, h("div.stack", others)),
    ];
  });
  return region;
}

function totals(report) {
  const byPriority = Object.entries(report.by_priority).filter(([, amount]) => amount);
  const floods = report.floods.length;
  return figures([
    ["Alarms", report.count, byPriority.map(([name, amount]) => `${amount} ${name}`).join(", ")],
    ["Mean in 10 minutes", number(report.mean_per_10_min, 1), `over ${duration(report.observed_s)} observed`],
    ["Most in 10 minutes", report.peak_per_10_min],
    ["Floods", floods ? status("medium", floods) : 0, `over ${FLOOD} in 10 minutes`],
    ["Gathered", report.gathered, "explained by another alarm"],
  ]);
}

function rateChart({ rate, start, end, peak_per_10_min: peak }) {
  const top = Math.max(FLOOD * 1.2, peak);
  const width = seconds(end) - seconds(start);
  const left = (bin) => seconds(bin.start) - seconds(start);
  const bar = (bin) =>
    s(
      "rect",
      {
        class: bin.count > FLOOD ? "flood" : "bar",
        x: left(bin),
        width: Math.max(BIN_S * 0.85, width / 600),
        y: top - bin.count,
        height: bin.count,
      },
      s("title", `${dateTime(bin.start)}: ${count(bin.count, "alarm")}`),
    );
  const observed = rate
    .filter((bin) => bin.observed)
    .map((bin) => `M${left(bin)} 0h${BIN_S}V${top}h${-BIN_S}z`);
  return h(
    "figure.rate",
    s(
      "svg",
      {
        viewBox: `0 0 ${width} ${top}`,
        preserveAspectRatio: "none",
        role: "img",
        "aria-label": `Alarms in each 10 minutes; at most ${peak}`,
      },
      s("path.observed", { d: observed.join("") }),
      rate.filter((bin) => bin.count).map(bar),
      s("path.limit", { d: `M0 ${top - FLOOD}H${width}` }),
    ),
    h("div.card-head.note", h("span", dateTime(start)), h("span", dateTime(end))),
    h(
      "figcaption.note",
      `Alarms in each 10 minutes. Dashed: the flood limit of ${FLOOD}. Hatched: not observed.`,
    ),
  );
}

function lists(report) {
  const alarm = ["Alarm", (row) => row.message];
  const times = ["Times", (row) => row.count, "number"];
  const list = (title, columns, rows) => card(title, table(title, columns, rows, { none: "None." }));
  return [
    list(
      "The ten most frequent",
      [alarm, times, ["Share", (row) => `${number(row.share * 100, 0)} %`, "number"]],
      report.top,
    ),
    list(
      "Standing for over 24 hours",
      [
        ["Priority", (row) => priority(row.priority), "tight"],
        alarm,
        ["State", (row) => words(row.state)],
        ["For", (row) => duration(row.hours * 3600), "number"],
      ],
      report.standing,
    ),
    list(
      "Chattering",
      [alarm, times, ["Most in a minute", (row) => row.most_per_minute, "number"]],
      report.chattering,
    ),
    list(
      "Floods",
      [
        ["From", (row) => dateTime(row.start)],
        ["To", (row) => dateTime(row.end)],
        ["Alarms", (row) => row.count, "number"],
        ["Most in 10 minutes", (row) => row.peak, "number"],
      ],
      report.floods,
    ),
  ];
}
