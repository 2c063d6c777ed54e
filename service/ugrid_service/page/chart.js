// The charts: residuals, probes over time, and a scan's histogram.

import { probeColour } from "./axes.js";
import { number, roundValues } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [46, 411, 10, 128];

// Clears `svg` and draws the axes. Each is {low, high, ticks, name}, where `name` gives a tick's text.
function chart(svg, across, up) {
  const x = (value) => LEFT + ((RIGHT - LEFT) * (value - across.low)) / (across.high - across.low);
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - up.low)) / (up.high - up.low);
  const add = (name, attributes, text = "") => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    return Object.assign(svg.appendChild(node), { textContent: text });
  };
  svg.replaceChildren();
  for (const tick of up.ticks) {
    add("line", { x1: LEFT, x2: RIGHT, y1: y(tick), y2: y(tick) });
    add("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, up.name(tick));
  }
  for (const tick of across.ticks) add("text", { x: x(tick), y: BOTTOM + 17, "text-anchor": x(tick) > RIGHT - 12 ? "end" : "middle" }, across.name(tick));
  const line = (places, values) => add("polyline", { points: values.map((value, index) => `${x(places[index])},${y(value)}`).join(" ") });
  const mark = (place) => add("line", { x1: x(place), x2: x(place), y1: TOP, y2: BOTTOM, class: "mark" });
  return { x, y, add, line, mark };
}

function axis(low, high, count) {
  if (!(high - low > 1e-9 * Math.abs(high))) [low, high] = [low - (Math.abs(low) || 1) / 10, high + (Math.abs(high) || 1) / 10];
  return { low, high, ticks: roundValues(low, high, count), name: (value) => number(value, 12) };
}

export function drawResiduals(svg, history) {
  const logs = history.map((value) => Math.log10(Math.max(value, 1e-17)));
  const decades = axis(Math.floor(Math.min(-8, ...logs)), Math.ceil(Math.max(0, ...logs) - 1e-9), 4);
  const last = Math.max(history.length - 1, 5);
  const { x, y, add, line } = chart(svg, axis(0, last, 5), { ...decades, name: (log) => (log ? `1e${log}` : "1") });
  line([...logs.keys()], logs);
  logs.forEach((log, iteration) => add("circle", { cx: x(iteration), cy: y(log), r: last > 40 ? 1.5 : 3 }));
}

// `values` is [time, probe], with null for a probe in a wall.
export function drawCurves(svg, times, values, now) {
  const known = values.flat().filter((value) => value !== null);
  const across = { ...axis(0, times.at(-1), 5), name: (time) => (time ? number(time) : "t = 0") };
  const { line, mark } = chart(svg, across, axis(Math.min(...known), Math.max(...known), 4));
  values[0].forEach((first, probe) => {
    if (first !== null) line(times, values.map((row) => row[probe])).style.stroke = probeColour(probe);
  });
  mark(now);
}

export function drawHistogram(svg, { counts, levels }, threshold, isChosen) {
  const each = Math.ceil(counts.length / 128);
  const bars = Array.from({ length: Math.ceil(counts.length / each) }, (_, bar) => counts.slice(bar * each, (bar + 1) * each).reduce((a, b) => a + b));
  const { x, y, add, mark } = chart(svg, axis(levels[0], levels.at(-1), 5), { low: 0, high: Math.max(...bars), ticks: [0], name: String });
  bars.forEach((count, bar) => {
    const kind = isChosen(levels[bar * each]) ? "chosen" : "";
    add("rect", { x: x(levels[bar * each]), y: y(count), width: (RIGHT - LEFT) / bars.length, height: y(0) - y(count), class: kind });
  });
  mark(threshold);
}
