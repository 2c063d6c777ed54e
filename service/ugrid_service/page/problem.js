// The Problem card: from the gallery, the drawing and the form to a body for POST /solve.

import { Refusal, getJson } from "./api.js";
import { $, make, number, readNumber } from "./dom.js";
import { FIXED, WALL, rasterise } from "./drawing.js";
import { Editor } from "./editor.js";
import { maskFromImage, pack, resample, unpack } from "./grids.js";
import { hasSides, readSides, setSides } from "./sides.js";

const PLAIN = {
  poisson: { source: 1, conductivity: 1 },
  helmholtz: { source: 1, conductivity: 1, k2: 10 },
  convection_diffusion: { source: 1, velocity_x: 20, velocity_y: 0, alpha: 1, beta: 0 },
};
const EXAMPLES = {
  "cooled plate": {
    boxes: { width: 0.6, source: 0, conductivity: 52 },
    sides: { "y+": ["value", 100], "x-": ["insulated"], "x+": ["film", 750, 0], "y-": ["film", 750, 0] },
  },
};

const form = $("problem").elements;
const brush = () => document.querySelector("[name=brush]:checked").value;
const isVolume = () => $("gallery").selectedOptions[0].parentNode.id === "volumes";

function pen() {
  const value = $("paint").value.trim() ? Number($("paint").value.replace("−", "-")) : NaN;
  const lacking = Number.isNaN(value) && (["material", "source"].includes(brush()) || (brush() === "fixed" && $("paint").value.trim()));
  $("paint").setAttribute("aria-invalid", Boolean(lacking));
  if (lacking) return $("paint").focus();
  return { brush: brush(), value, tool: $("tool").value, width: $("brush-width").value / 100 };
}

export const editor = new Editor($("mask"), pen, () => $("problem").dispatchEvent(new Event("change")));

let base = {}; // what an empty box stands for
let image = null; // an uploaded mask
let loading = Promise.resolve();

function lengths() {
  return [form.height, form.width].map((box) => {
    const length = readNumber(box, 1);
    if (length <= 0) throw new Refusal(`${box.name}: should be above 0.`, box.name);
    return length;
  });
}

function shape() {
  if ($("size").value === "image") return image.shape;
  const [size, sides, ring] = [Number($("size").value), lengths(), hasSides() ? 0 : 1];
  return sides.map((length) => Math.max(3, Math.round(((size - ring) * length) / Math.max(...sides)) + ring));
}

export function redraw() {
  const [height, width] = lengths();
  $("mask").style.setProperty("--aspect", width / height);
  editor.show(shape());
  $("grid").textContent = isVolume() ? `${base.shape.join(" × ")} cells`
    : `${shape().toReversed().join(" × ")} ${hasSides() ? "cells" : "nodes"}` + (image ? `, from an image of ${image.shape.toReversed().join(" × ")}` : "");
  $("paint").disabled = ["wall", "erase"].includes(brush());
  $("paint").placeholder = { fixed: "u", material: "κ", source: "q" }[brush()] ?? "";
}

// The gallery states f, as the paper does. The page speaks of the source, for which a heater is positive.
function withSource({ rhs = 0, ...keys }) {
  const sign = keys.equation === "convection_diffusion" ? 1 : -1;
  return { ...keys, source: rhs.data ? pack(rhs.shape, Float64Array.from(unpack(rhs).values, (f) => sign * f)) : sign * rhs + 0 };
}

// Fetches what the gallery has for this equation and size. The marks stay.
export function load() {
  const [name, equation, volume] = [$("gallery").value, $("equation").value, isVolume()];
  const size = Math.min(Number($("size").value) || 257, volume ? 65 : 1025);
  loading = loading.catch(() => {}).then(async () => {
    const plain = { boundary_values: 0, ...PLAIN[equation] };
    base = name && !EXAMPLES[name] ? withSource(await getJson(`gallery/${name}?equation=${equation}&size=${size}`)) : plain;
    editor.backdrop = image ?? (base.boundary_mask && !volume ? unpack(base.boundary_mask) : null);
    for (const part of document.querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.includes(equation);
    for (const part of document.querySelectorAll("[data-flat]")) part.hidden = volume;
    $("volume-note").hidden = !volume;
    for (const box of $("numbers").querySelectorAll("input")) {
      const value = base[box.name] ?? box.dataset.usual;
      box.placeholder = typeof value === "object" ? "varies" : number(Number(value ?? 0));
    }
    redraw();
  });
  return loading;
}

// Starts again from the chosen entry of the gallery.
export function restart(upload = null) {
  const example = EXAMPLES[$("gallery").value];
  [image, editor.marks] = [upload, []];
  $("size").querySelector("[value=image]")?.remove();
  $("size").value ||= "257";
  if (image) $("size").add(make("option", "the image's", { value: "image", selected: true }));
  for (const box of [...$("numbers").querySelectorAll("input"), form.width, form.height]) box.value = example?.boxes[box.name] ?? "";
  if (image) [form.height.value, form.width.value] = image.shape.map((count) => (count - 1) / (Math.max(...image.shape) - 1));
  if (example) $("equation").value = "poisson";
  setSides(example?.sides);
  return load();
}

export async function upload(file) {
  const mask = await maskFromImage(file).catch(() => {
    throw new Refusal(`${file.name} is not an image that this browser can read. Save it as PNG.`);
  });
  $("gallery").value = "";
  await restart(mask);
}

export function offer(names, volumes) {
  const options = (values) => values.map((value) => make("option", value.replace("_", " "), { value }));
  $("planar").replaceChildren(...options(names));
  $("volumes").replaceChildren(...options(volumes));
  $("examples").replaceChildren(...options(Object.keys(EXAMPLES)));
}

// Puts the drawing, the size and the sides into `keys`.
function addDrawing(keys) {
  const [grid, flows] = [shape(), keys.equation === "convection_diffusion"];
  const [rows, columns] = grid;
  const { kind, fixed, material, source } = rasterise(editor.backdrop, editor.marks, grid);
  const painted = { boundary_values: fixed, [flows ? "alpha" : "conductivity"]: material, source };
  const dense = (key) => (keys[key]?.data ? resample(unpack(keys[key]), grid) : new Float64Array(kind.length).fill(keys[key] ?? 1));
  if (hasSides()) {
    const values = dense("boundary_values");
    const along = (count, first, step) => Array.from({ length: count }, (_, index) => values[first + index * step]);
    const edges = { "x-": [rows, 0, columns], "x+": [rows, columns - 1, columns], "y-": [columns, 0, 1], "y+": [columns, kind.length - columns, 1] };
    keys.sides = readSides((side) => (keys.boundary_values.data ? along(...edges[side]) : keys.boundary_values));
  }
  for (const key of new Set([...Object.keys(keys), ...Object.keys(painted)])) {
    if (!painted[key] && !keys[key]?.data) continue;
    keys[key] = pack(grid, dense(key).map((under, node) => (Number.isNaN(painted[key]?.[node] ?? NaN) ? under : painted[key][node])));
  }
  keys.boundary_mask = pack(grid, kind.map((is) => is === FIXED));
  if (kind.includes(WALL)) keys.wall_mask = pack(grid, kind.map((is) => is === WALL));
  else for (const key of ["wall_flux", "wall_h", "wall_ambient"]) delete keys[key];
  Object.assign(keys, { shape: grid, spacing: lengths().map((length, axis) => length / (grid[axis] - (hasSides() ? 0 : 1))) });
}

export async function body() {
  await loading;
  const keys = { ...base, equation: $("equation").value, outputs: ["solution", "flows"] };
  for (const box of $("numbers").querySelectorAll("label:not([hidden]) [name]")) {
    if (box.value.trim()) keys[box.name] = box.tagName === "SELECT" ? box.value : readNumber(box);
  }
  if (typeof keys.conductivity === "number") delete keys.materials;
  if (!isVolume()) addDrawing(keys);
  return JSON.stringify(keys);
}
