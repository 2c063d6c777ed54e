// A result: its heat map with contours, the colour bar, the value under the cursor, and the flows.

import { getGrid } from "./api.js";
import { $, make, number, ticks } from "./dom.js";
import { WALL_COLOUR } from "./editor.js";

const VIRIDIS = [[68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140], [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37]];
const BANDS = 12;
const PLACES = { "x-": "Left (x−)", "x+": "Right (x+)", "y-": "Top (y−)", "y+": "Bottom (y+)", fixed: "Fixed parts", walls: "Walls", source: "Sources" };

let job = null;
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

export async function showPlane() {
  const [{ id, result }, across] = [job, "zyx".indexOf($("axis").value)];
  const volume = result.shape.length === 3;
  if (volume) $("slice").max = result.shape[across] - 1;
  const chosen = () => (volume ? `axis=${$("axis").value}&slice=${$("slice").value}` : "");
  const cut = chosen();
  const fetched = (name) => result.arrays.includes(name) && getGrid(`jobs/${id}/solution?array=${name}&${cut}`);
  const [solution, mask] = await Promise.all([fetched("solution"), fetched("wall_mask")]);
  if (id !== job.id || cut !== chosen() || !solution) return; // a later choice may have overtaken this one
  const inside = mask ? solution.values.filter((_, node) => !mask.values[node]) : solution.values;
  const [low, high] = [Math.min, Math.max].map((pick) => inside.reduce((a, b) => pick(a, b), inside[0] ?? 0));
  plane = { ...solution, walls: mask ? mask.values : null, low, high, cut, axes: volume ? [0, 1, 2].filter((axis) => axis !== across) : [0, 1] };
  paint(plane);
  $("heat").style.imageRendering = Math.max(...plane.shape) < 130 ? "pixelated" : "";
  $("cursor").textContent = "Point at the picture to read a value.";
  const [height, width] = plane.axes.map((axis) => result.shape[axis] * result.spacing[axis]);
  $("map").style.setProperty("--aspect", width / height);
  $("contours").setAttribute("viewBox", `0 0 ${plane.shape[1]} ${plane.shape[0]}`);
  $("contours").firstElementChild.setAttribute("d", contours(plane));
  $("ticks").replaceChildren(...ticks(low, high, 5).toReversed().map((text) => make("span", text)));
  $("slice-name").textContent = `${$("slice").value} of 0 to ${$("slice").max}`;
}

export async function showAnswer(shown) {
  const { shape, flows, arrays } = (job = shown).result;
  $("slicer").hidden = shape.length === 2;
  [$("axis").value, $("slice").max, $("slice").value] = ["z", shape[0] - 1, shape[0] >> 1];
  const largest = Math.max(...Object.values(flows ?? {}).map(Math.abs));
  const name = (place) => (shape.length === 3 && place.length === 2 ? place : PLACES[place]);
  const rows = Object.entries(flows ?? {}).filter(([, amount]) => Math.abs(amount) > 1e-9 * largest);
  $("flows").replaceChildren(...rows.map(([place, amount]) => make("tr", [make("td", name(place)), make("td", number(amount, 5), { id: `flow-${place}` })])));
  $("flow-table").hidden = !rows.length;
  $("flow-unit").textContent = shape.length === 2 ? ", per unit depth" : "";
  $("pictured").hidden = !arrays.includes("solution");
  await showPlane();
}

// A picture or a table of a volume is of the slice in view.
export const fileUrl = (format) => `jobs/${job.id}/solution?format=${format}&${format === "npy" ? "" : plane.cut}`;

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
