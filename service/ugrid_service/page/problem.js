// The Problem card: from the gallery, the drawing and the form to a body for POST /solve.

import { Refusal, getJson } from "./api.js";
import { newMark, placedMark, showBrush } from "./brushes.js";
import { $, make, number, readNumber } from "./dom.js";
import { KINDS, rasterise, spacingOf } from "./drawing.js";
import { Editor } from "./editor.js";
import { showError } from "./errors.js";
import { EXAMPLES } from "./examples.js";
import { pack, resample, unpack } from "./grids.js";
import { labelMarks, picture, pictureMask, readPicture, setPicture } from "./picture.js";
import { readControls, restore, save, setControls } from "./saved.js";
import { hasSides, readSides, resetSides, showSides } from "./sides.js";
import { forgetTerminals, readConditions, showTerminals } from "./terminals.js";

const BLANK = {
  poisson: { conductivity: 1 },
  helmholtz: { conductivity: 1, k2: 0 },
  convection_diffusion: { velocity_x: 0, velocity_y: 0, alpha: 1, beta: 0 },
};
const SNAPSHOTS = 50; // after the start
const MOST_IN_MATRIX = 8; // terminals

const form = $("problem").elements;
const isVolume = () => $("gallery").selectedOptions[0]?.parentNode.id === "volumes";
const isInTime = () => $("in-time").checked && !isVolume();

function pen() {
  try {
    return newMark(editor.marks);
  } catch (error) {
    showError(error);
  }
}

export const editor = new Editor($("mask"), pen, () => $("problem").dispatchEvent(new Event("change")));
export const place = () => editor.edit((marks) => marks.push(placedMark(editor.marks, grid().lengths)));

let base = {}; // what an empty box stands for
let loading = Promise.resolve();

function positive(box, ifEmpty) {
  const value = readNumber(box, ifEmpty);
  if (!(value > 0)) throw new Refusal(`${box.ariaLabel ?? box.name}: should be a number above 0.`, box.name);
  return value;
}

function grid() {
  const [lengths, cells, size] = [[positive(form.height, 1), positive(form.width, 1)], hasSides(), Number($("size").value)];
  const count = (length) => Math.max(3, Math.round(((size - 1) * length) / Math.max(...lengths)) + !cells);
  return { shape: $("size").value === "image" ? picture.shape : lengths.map(count), lengths, cells };
}

const keep = () => save({ controls: readControls(), marks: editor.drawn, picture });

export function redraw() {
  editor.backdrop = pictureMask() ?? (base.boundary_mask && !isVolume() ? unpack(base.boundary_mask) : null);
  Object.assign(editor, { picture: picture?.labels && picture, labelMarks: labelMarks(false) });
  $("time").hidden = !isInTime();
  showBrush();
  showSides();
  showTerminals(editor.marks);
  const isKept = keep();
  editor.show(grid());
  const backwards = (shape) => shape.toReversed().join(" × ");
  $("grid").textContent = isVolume() ? `${base.shape.join(" × ")} cells`
    : `${backwards(editor.grid.shape)} ${hasSides() ? "cells" : "nodes"}` + (picture ? `, from an image of ${backwards(picture.shape)}` : "")
      + (isKept ? "" : ". This browser has no room to keep it over a reload.");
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
    const blank = { source: 0, boundary_values: 0, ...BLANK[equation] };
    base = name && !EXAMPLES[name] ? withSource(await getJson(`gallery/${name}?equation=${equation}&size=${size}`)) : blank;
    for (const part of document.querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.includes(equation);
    for (const part of document.querySelectorAll("[data-flat]")) part.hidden = volume;
    $("volume-note").hidden = !volume;
    for (const box of $("numbers").querySelectorAll("input[name]:not([name=times])")) {
      const value = base[box.name] ?? box.dataset.usual;
      box.disabled = box.name === "conductivity" && Boolean(base.materials);
      box.placeholder = typeof value === "object" ? "varies" : number(Number(value ?? 0));
    }
    $("problem").dispatchEvent(new Event("change"));
  });
  return loading;
}

// Starts again from the chosen entry of the gallery, or from what is given.
export function restart({ controls = {}, marks = [], picture: given = null } = EXAMPLES[$("gallery").value] ?? {}) {
  $("size").querySelector("[value=image]")?.remove();
  $("size").value ||= "257";
  if (given) $("size").add(make("option", "the image's", { value: "image", selected: true }));
  for (const box of [...$("numbers").querySelectorAll("input[name]"), form.width, form.height]) box.value = "";
  if (EXAMPLES[$("gallery").value]) $("equation").value = "poisson";
  [$("in-time").checked, editor.drawn] = [false, structuredClone(marks)];
  resetSides();
  forgetTerminals();
  // Some controls exist only once others have their values.
  setPicture(given, controls["picture-as"]);
  setControls(controls);
  showTerminals([...labelMarks(false), ...marks]);
  setControls(controls);
  return load();
}

// The picture takes the place of the drawing. The width, the sides and the numbers stay, but for an example's.
export async function upload(file) {
  const read = await readPicture(file);
  const stays = ([name]) => !/^(gallery|size|picture-as|label-|terminal-)/.test(name);
  const kept = EXAMPLES[$("gallery").value] ? {} : Object.fromEntries(Object.entries(readControls()).filter(stays));
  const width = Number(kept.width) || 1;
  $("gallery").value = "";
  await restart({ picture: read, controls: { ...kept, width, height: Number(((width * read.shape[0]) / read.shape[1]).toPrecision(12)) } });
}

// Offers the gallery's names, and takes up the drawing that this browser has kept.
export function start(names, volumes) {
  const options = (values) => values.map((value) => make("option", value.replace("_", " "), { value }));
  $("planar").replaceChildren(...options(names));
  $("volumes").replaceChildren(...options(volumes));
  $("examples").replaceChildren(...options(Object.keys(EXAMPLES)));
  $("gallery").value = "cat";
  return restart(restore() ?? undefined);
}

// The keys that the boxes give, over those of the gallery.
function numbers() {
  const keys = { ...base, equation: $("equation").value, outputs: ["solution", "flows"] };
  for (const box of $("numbers").querySelectorAll("div:not([hidden]) > label:not([hidden]) [name]:enabled")) {
    if (box.value.trim()) keys[box.name] = box.tagName === "SELECT" ? box.value : readNumber(box);
  }
  if (isInTime()) {
    const until = positive(form.times);
    Object.assign(keys, { times: { until, every: until / SNAPSHOTS }, outputs: [...keys.outputs, "snapshots"] });
  }
  return keys;
}

// The free entry that is nearest the middle, as a point.
function middle(layers, at) {
  const [[rows, columns], [dy, dx]] = [at.shape, spacingOf(at)];
  const distance = (node) => Math.hypot((node % columns) - (columns >> 1), Math.floor(node / columns) - (rows >> 1));
  const isFree = (node) => !KINDS.some((key) => layers[key]?.[node]);
  const nearest = layers.boundary_mask.reduce((best, _, node) => (isFree(node) && (!isFree(best) || distance(node) < distance(best)) ? node : best), 0);
  return [((nearest % columns) + at.cells / 2) * dx, (Math.floor(nearest / columns) + at.cells / 2) * dy].map((each) => Number(each.toPrecision(12)));
}

// {keys, layers}: the problem without what is painted, and the painted layers by the keys that they go into.
export function pose() {
  const keys = numbers();
  if (isVolume()) return { keys, layers: {} };
  editor.labelMarks = labelMarks(true);
  const [at, flows] = [grid(), keys.equation === "convection_diffusion"];
  const [[rows, columns], all] = [at.shape, rasterise(editor, at)];
  const isUsed = ([key, layer]) => (key !== "capacity" || isInTime()) && layer.some((value) => !Number.isNaN(value));
  const layers = Object.fromEntries(Object.entries(all).filter(isUsed).map(([key, layer]) => [flows && key === "conductivity" ? "alpha" : key, layer]));
  delete keys.boundary_mask;
  if (!layers.wall_mask) for (const key of ["wall_flux", "wall_h", "wall_ambient"]) delete keys[key];
  Object.assign(keys, { shape: at.shape, spacing: spacingOf(at) });
  if (at.cells) {
    const values = keys.boundary_values.data && resample(unpack(keys.boundary_values), at.shape);
    const along = (count, first, step) => Array.from({ length: count }, (_, index) => values[first + index * step]);
    const edges = { "x-": [rows, 0, columns], "x+": [rows, columns - 1, columns], "y-": [columns, 0, 1], "y+": [columns, (rows - 1) * columns, 1] };
    keys.sides = readSides((side) => (values ? along(...edges[side]) : keys.boundary_values));
  }
  if (editor.probes.length || isInTime()) keys.probes = editor.probes.length ? editor.probes : [middle(all, at)];
  if (layers.terminals) {
    const labels = [...new Set(layers.terminals)].filter(Boolean);
    keys.terminal_conditions = readConditions(labels);
    if (labels.length <= MOST_IN_MATRIX && !isInTime() && !flows) keys.outputs.push("terminal_matrix");
  }
  return { keys, layers };
}

// What a key is where nothing is painted, if no box says.
export const unpainted = (key) => (key === "capacity" || key === "conductivity" ? 1 : 0);

export async function body() {
  await loading;
  const { keys, layers } = pose();
  for (const key of isVolume() ? [] : Object.keys({ ...keys, ...layers })) {
    if (!layers[key] && !keys[key]?.data) continue;
    const under = keys[key]?.data ? resample(unpack(keys[key]), keys.shape) : new Float64Array(layers[key].length).fill(keys[key] ?? unpainted(key));
    const values = under.map((value, node) => (Number.isNaN(layers[key]?.[node] ?? NaN) ? value : layers[key][node]));
    keys[key] = pack(keys.shape, key.endsWith("_mask") ? Uint8Array.from(values) : values);
  }
  return JSON.stringify(keys);
}

$("problem").oninput = ({ target }) => target.type === "text" && keep(); // a reload may come before the box is left
form.times.ariaLabel = "Until";
// α takes κ's part in a flow, so one number serves as both.
for (const [box, other] of [[form.conductivity, form.alpha], [form.alpha, form.conductivity]]) box.oninput = () => (other.value = box.value);
