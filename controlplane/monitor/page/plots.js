// Latency and the cycle, from the histograms in the status.

import { count, entries, html, label, omitted, svg, time } from "./parts.js";

const [MOST_PLOTS, MOST_LANES, MOST_MARKS] = [12, 32, 200];
/** The seconds that a plot shows. */
const WINDOW = 60;
/** The end of the first bucket, in nanoseconds. Each next one ends at twice the last. */
const FIRST_BOUND = 512;

/** By title: the histogram at the last look, and the percentiles between each look and the one before. */
let histories = new Map();

const residenceTitle = (index) => `Residence in pipeline ${index}`;
const sendTitle = (name) => `Send error of ${name}`;
const cumulative = (times) => [...times.buckets, times.count];

function histogramsOf(status) {
  return [
    ...status.pipelines.map((it, index) => [residenceTitle(index), it.residence]),
    ...entries(status.writer_groups).map(([name, it]) => [sendTitle(name), it.send_error]),
  ].filter(([, times]) => times);
}

/** In nanoseconds, from cumulative counts, interpolated within its bucket. */
function percentile(counts, share) {
  const rank = counts.at(-1) * share;
  const bucket = counts.findIndex((it) => it >= rank);
  const below = counts[bucket - 1] ?? 0;
  return FIRST_BOUND * 2 ** (bucket - 1 + (rank - below) / (counts[bucket] - below));
}

export function record(status, now) {
  histories = new Map(histogramsOf(status).map(([title, times]) => {
    const old = histories.get(title);
    const points = (old?.points ?? []).filter((it) => it.at <= now && it.at >= now - WINDOW);
    const recent = old && cumulative(times).map((it, index) => it - cumulative(old.times)[index]);
    if (recent?.at(-1) > 0 && recent.every((it) => it >= 0)) {
      const [p50, p99] = [0.5, 0.99].map((share) => Math.min(percentile(recent, share), times.max_ns));
      points.push({ at: now, p50, p99 });
    }
    return [title, { times, points }];
  }));
}

/** Percentiles over time, and on the same logarithmic axis the distribution since the start. */
function plot(title, { times, points }, now) {
  const [left, right, width, top, bottom] = [48, 290, 370, 8, 112];
  const counts = cumulative(times).map((it, index, all) => it - (all[index - 1] ?? 0));
  const bound = (bucket) => FIRST_BOUND * 2 ** bucket;
  const low = Math.floor(Math.log10(bound(counts.findIndex(Boolean) - 1)));
  const high = Math.ceil(Math.log10(bound(counts.findLastIndex(Boolean))));
  const y = (nanos) => bottom - ((Math.log10(nanos) - low) / (high - low)) * (bottom - top);
  const decades = Array.from({ length: high - low + 1 }, (_, index) => 10 ** (low + index));
  const grid = decades.map((it) =>
    [svg("path", { class: "grid", d: `M${left} ${y(it)}H${width}` }), label(left - 6, y(it) + 4, "dim end", time(it))]);
  const x = (at) => right - ((now - at) / WINDOW) * (right - left);
  const line = (key, style) => svg("polyline", { class: style, points: points.map((it) => [x(it.at), y(it[key])]).join(" ") });
  const longest = Math.log1p(Math.max(...counts));
  const bars = counts.map((it, bucket) => it === 0 ? [] : svg("rect", {
    class: "bar", x: right + 10, y: y(bound(bucket)), height: (y(bound(bucket - 1)) - y(bound(bucket))) * 0.85,
    width: (Math.log1p(it) / longest) * (width - right - 10),
  }, svg("title", {}, `${count(it)} below ${time(bound(bucket))}`)));
  const figures = [["p50", times.p50_ns], ["p99", times.p99_ns], ["p99.9", times.p999_ns], ["max", times.max_ns]];
  return html("div", {}, html("h3", {}, title),
    html("p", { class: "dim" }, figures.map(([name, it]) => `${name} ${time(it)}`).join(" · ")),
    svg("svg", { viewBox: `0 0 ${width} ${bottom + 18}` }, grid, bars, line("p50", "line"), line("p99", "line tail"),
      label(left, bottom + 15, "dim", `−${WINDOW} s`), label(right, bottom + 15, "dim end", "now"),
      label(width, bottom + 15, "dim end", "all")));
}

export function drawLatency(now) {
  const used = [...histories].filter(([, it]) => it.times.count > 0);
  if (used.length === 0) return [];
  const legend = "Lines: each second's median (blue) and p99 (orange). Bars and figures: since the start. Scales are logarithmic.";
  return [...used.slice(0, MOST_PLOTS).map(([title, it]) => plot(title, it, now)),
    html("p", { class: "dim" }, legend), ...omitted(used, MOST_PLOTS)];
}

/** A lane for each WriterGroup: when its frames are due, and how much later they have just left. */
export function drawCycle(status, layout, now) {
  const all = entries(layout.writer_groups).filter(([name]) => status.writer_groups[name]);
  if (all.length === 0) return [];
  const groups = all.slice(0, MOST_LANES);
  const [left, right, lane] = [190, 880, 28];
  const period = Math.max(...groups.map(([, it]) => it.interval));
  const x = (seconds) => left + (Math.min(seconds, period) / period) * (right - left);
  const bottom = 20 + groups.length * lane;
  const axis = [0, 0.25, 0.5, 0.75, 1].map((it) => it * period).map((at) =>
    [svg("path", { class: "grid", d: `M${x(at)} 18V${bottom}` }), label(x(at), 12, "dim middle", at ? time(at * 1e9) : "0")]);
  const lanes = groups.map(([name, { interval, offsets }], row) => {
    const [group, y] = [status.writer_groups[name], 20 + row * lane + lane / 2];
    const latest = histories.get(sendTitle(name))?.points.findLast((it) => it.at === now);
    const turns = Math.min(Math.ceil(period / interval), Math.ceil(MOST_MARKS / offsets.length));
    const dues = Array.from({ length: turns }, (_, turn) => offsets.map((it) => turn * interval + it)).flat();
    const marks = dues.filter((it) => it < period).slice(0, MOST_MARKS).map((due) => [
      latest ? svg("rect", { class: "bar tail", x: x(due), y: y - 4, height: 8, width: x(due + latest.p99 / 1e9) - x(due) }) : [],
      svg("rect", { class: "state", x: x(due) - 1.5, y: y - 9, width: 3, height: 18 }),
    ]);
    const facts = [latest && `p99 ${time(latest.p99)}`, `${count(group.missed_cycles)} missed`, group.state];
    return svg("g", { class: group.state }, label(0, y + 4, "strong", name, 13),
      label(left - 14, y + 4, "dim end", time(interval * 1e9)), svg("path", { class: "grid", d: `M${left} ${y}H${right}` }),
      marks, label(right + 16, y + 4, "dim", facts.filter(Boolean).join(" · ")));
  });
  const legend = "A mark: a frame's PublishingOffset. Orange: how much later 99% had left in the last second.";
  return [svg("svg", { viewBox: `0 0 1160 ${bottom + 4}` }, axis, lanes), html("p", { class: "dim" }, legend),
    ...omitted(all, MOST_LANES)];
}
