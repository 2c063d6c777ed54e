// A result: its heat map with contours, the colour bar, the value under the cursor, and in a run the time in view.

import { getGrid } from "./api.js";
import { drawAxes } from "./axes.js";
import { drawCurves } from "./chart.js";
import { $, make, number, ticks } from "./dom.js";
import { WALL_COLOUR } from "./editor.js";
import { tablesOf } from "./tables.js";

const VIRIDIS = [[68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140], [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37]];
const BANDS = 12;

let job = null;
let probes = null; // its points, if they are known
let range = []; // of the snapshots seen so far, so that a colour means the same at each time
let plane = null; // {shape, values, walls, low, high, axes}, where `axes` are the result's two that it spans

function paint({ shape: [rows, columns], values, walls, low, high }) {
  const image = new ImageData(columns, rows);
  values.forEach((value, node) => {
    const place = high > low ? (8 * (value - low)) / (high - low) : 4;
    const below = Math.min(7, Math.floor(place));
    for (let channel = 0; channel < 3; channel++) {
      const mixed = () => VIRIDIS[below][channel] + (place - below) * (VIRIDIS[below + 1][channel] - VIRIDIS[below][channel]);
      image.data[4 * node + channel] = walls?.[node] ? WALL_COLOUR[channel] : mixed();
    }
    image.data[4 * node + 3] = 255;
  });
  Object.assign($("heat"), { height: rows, width: columns }).getContext("2d").putImageData(image, 0, 0);
}

// An SVG path, by marching squares, with one unit an entry.
function contours({ shape: [rows, columns], values, walls, low, high }) {
  const [step, pieces] = [Math.ceil(Math.max(rows, columns) / 520), []];
  for (let y = 0; y + step < rows && high > low; y += step) {
    for (let x = 0; x + step < columns; x += step) {
      const corners = [[x, y], [x + step, y], [x + step, y + step], [x, y + step]];
      const heights = corners.map(([i, j]) => (walls?.[j * columns + i] ? NaN : (BANDS * (values[j * columns + i] - low)) / (high - low)));
      for (let level = Math.max(1, Math.ceil(Math.min(...heights))); level < Math.max(...heights); level++) {
        corners.flatMap((from, index) => {
          const [to, a, b] = [corners[(index + 1) % 4], heights[index], heights[(index + 1) % 4]];
          return a > level === b > level ? [] : [from.map((start, axis) => (start + 0.5 + ((to[axis] - start) * (level - a)) / (b - a)).toFixed(2))];
        }).forEach((point, index) => pieces.push(`${index % 2 ? "L" : "M"}${point}`));
      }
    }
  }
  return pieces.join("");
}

const hasSnapshots = () => job.result.arrays.includes("snapshots");

// The query for the plane and the time in view.
function inView(moment = $("moment").value) {
  const cut = job.result.shape.length === 3 ? `axis=${$("axis").value}&slice=${$("slice").value}` : "";
  return { cut, query: hasSnapshots() ? `${cut}&snapshot=${moment}` : cut };
}

async function fetchPlane({ cut, query }) {
  const [path, walled] = [`jobs/${job.id}/solution`, job.result.arrays.includes("wall_mask")];
  const [solution, mask] = await Promise.all([getGrid(`${path}?${query}`), walled ? getGrid(`${path}?array=wall_mask&${cut}`) : null]);
  const inside = mask ? solution.values.filter((_, node) => !mask.values[node]) : solution.values;
  const [low, high] = [Math.min, Math.max].map((pick) => inside.reduce((a, b) => pick(a, b), inside[0] ?? 0));
  return { ...solution, walls: mask?.values, low, high, query };
}

export async function showPlane() {
  const [{ id, result }, across, moment] = [job, "zyx".indexOf($("axis").value), Number($("moment").value)];
  const volume = result.shape.length === 3;
  if (volume) $("slice").max = result.shape[across] - 1;
  $("tables").replaceChildren(...tablesOf(result, moment, probes));
  if (result.times && result.probes) drawCurves($("curves"), result.times, result.probes, result.times[moment]);
  if ($("pictured").hidden) return;
  const fetched = await fetchPlane(inView());
  if (id !== job.id || fetched.query !== inView().query) return; // a later choice may have overtaken this one
  if (hasSnapshots()) [fetched.low, fetched.high] = range = [Math.min(fetched.low, ...range), Math.max(fetched.high, ...range)];
  plane = { ...fetched, axes: volume ? [0, 1, 2].filter((axis) => axis !== across) : [0, 1] };
  paint(plane);
  $("heat").style.imageRendering = Math.max(...plane.shape) < 130 ? "pixelated" : "";
  $("cursor").textContent = "Point at it to read a value.";
  drawAxes($("map-marks"), plane.axes.map((axis) => (result.shape[axis] - !result.cells) * result.spacing[axis]), probes ?? []);
  $("contours").setAttribute("viewBox", `0 0 ${plane.shape[1]} ${plane.shape[0]}`);
  $("contours").firstElementChild.setAttribute("d", contours(plane));
  $("ticks").replaceChildren(...ticks(plane.low, plane.high, 5).toReversed().map((text) => make("span", text)));
  $("slice-name").textContent = `${$("slice").value} of 0 to ${$("slice").max}`;
  $("moment-name").textContent = result.times ? `t = ${number(result.times[moment], 4)}` : "";
}

export async function showAnswer(shown, points) {
  const { shape, arrays, times, probes: values } = shown.result;
  [job, probes, range] = [shown, points, []];
  [$("slicer").hidden, $("clock").hidden, $("pictured").hidden] = [shape.length === 2, !hasSnapshots(), !arrays.includes("solution") && !hasSnapshots()];
  $("curves").toggleAttribute("hidden", !(times && values));
  $("answer").classList.toggle("in-time", Boolean(times));
  [$("axis").value, $("slice").max, $("slice").value] = ["z", shape[0] - 1, shape[0] >> 1];
  $("moment").value = $("moment").max = times ? times.length - 1 : 0;
  if (hasSnapshots()) range = await fetchPlane(inView(0)).then(({ low, high }) => [low, high]);
  await showPlane();
}

// A picture or a table of a volume is of the slice in view. Any file of a run is of the time in view.
export const fileUrl = (format) => `jobs/${job.id}/solution?format=${format}&${format === "npy" ? plane.query.replace(/^axis=.*?slice=\d+/, "") : plane.query}`;

$("map").onpointermove = $("map").onpointerdown = (event) => {
  const [box, { cells, spacing, shape }] = [$("map").getBoundingClientRect(), job.result];
  const shares = [(event.clientY - box.top) / box.height, (event.clientX - box.left) / box.width];
  const index = shares.map((share, axis) => Math.max(0, Math.min(plane.shape[axis] - 1, Math.floor(share * plane.shape[axis]))));
  const place = plane.axes.map((axis, n) => `${"zyx".slice(-shape.length)[axis]} = ${number((index[n] + cells / 2) * spacing[axis], 3)}`);
  const node = index[0] * plane.shape[1] + index[1];
  const digits = Math.ceil(Math.log10(Math.abs(plane.values[node]) / (plane.high - plane.low || Infinity) + 1)) + 4;
  $("cursor").textContent = `${plane.walls?.[node] ? "Wall" : `u = ${number(plane.values[node], Math.min(16, digits))}`} at ${place.toReversed().join(", ")}`;
};
$("show-contours").onchange = () => $("contours").toggleAttribute("hidden", !$("show-contours").checked);
