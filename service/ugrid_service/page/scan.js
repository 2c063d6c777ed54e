// The Scan card: a slice to look at, the choice of the pores, and the voxel's size.

import { Refusal, readFile } from "./api.js";
import { drawAxes } from "./axes.js";
import { drawHistogram } from "./chart.js";
import { $, make, number, readNumber, showWarnings, swatch } from "./dom.js";

const PORE_COLOUR = [42, 127, 224];
const MOST_SAMPLED = 2 ** 21; // entries, for the porosity that follows the slider
export const METRES = { Å: 1e-10, nm: 1e-9, µm: 1e-6, mm: 1e-3, cm: 1e-2, inch: 0.0254, ft: 0.3048, m: 1, km: 1e3 };

const form = $("scan-form").elements;
export let scan = null; // what POST /read gave, and the file's `name`
export const axisNames = () => [..."zyx".slice(-scan.shape.length)];

export async function openScan(file) {
  scan = { ...(await readFile(file)), name: file.name };
  const { shape, spacing, unit, histogram, labels, shares, colours } = scan;
  const levels = histogram?.levels ?? labels;
  scan.range = [levels[0], levels.at(-1)];
  [$("drop").hidden, $("scan-parts").hidden, $("grey-part").hidden, $("label-part").hidden] = [true, false, !histogram, !labels];
  $("scan-slicer").hidden = $("with-depth").hidden = $("along").options[1].hidden = shape.length === 2;
  [$("scan-across").value, $("scan-place").max, $("scan-place").value] = ["z", shape[0] - 1, shape[0] >> 1];
  [$("along").value, $("pore-side").value, $("unit").value, $("threshold-slider").max] = ["all", "", unit ?? "", levels.length - 1];
  [..."xyz"].forEach((name, index) => (form[`size-${name}`].value = spacing?.at(-1 - index) ? number(spacing.at(-1 - index)) : ""));
  const slices = shape.length === 3 ? `${shape[0]} slices of ` : "";
  $("scan-facts").textContent = `${file.name}: ${slices}${shape.at(-1)} × ${shape.at(-2)}, ${labels ? `with ${labels.length} labels` : "grey"}`;
  const choice = (label, index) => make("label", [
    make("input", "", { type: "checkbox", value: label }),
    swatch(colourOf(label)),
    `${colours?.[label] ?? label} (${number(100 * shares[index], 3)}%)`,
  ]);
  $("pore-labels").replaceChildren(...(labels ?? []).map(choice));
  const doubts = [...scan.warnings.map((text) => `${file.name}: ${text}.`)];
  if (histogram && !scan.two_peaks) doubts.push("The histogram has no two clear peaks, so check the threshold by eye.");
  if (!spacing) doubts.push("The file gives no voxel size. Give it, or the permeability is in voxels squared.");
  showWarnings($("scan-doubts"), doubts);
  if (histogram) useOtsu();
}

function useOtsu() {
  form.threshold.value = Number.isInteger(scan.otsu) ? scan.otsu : number(scan.otsu);
}

function colourOf(value) {
  const [hex, [low, high]] = [scan.colours?.[value], scan.range];
  return hex ? [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)) : Array(3).fill((255 * (value - low)) / (high - low || 1));
}

// {holds, flags}: which values are pores, and the command's flags that say so. It is null until the user has chosen.
export function chosenPores() {
  if (scan.labels) {
    const chosen = [...$("pore-labels").querySelectorAll(":checked")].map((box) => Number(box.value));
    return chosen.length ? { holds: (value) => chosen.includes(value), flags: `--pores ${chosen}` } : null;
  }
  const [threshold, side] = [readNumber(form.threshold, scan.otsu), $("pore-side").value];
  return side ? { holds: (value) => value > threshold === (side === "bright"), flags: `--threshold=${threshold} --pores ${side}` } : null;
}

// {spacing, unit}, where the spacing is in the order of the axes; or null if it is not given.
export function voxel() {
  const x = readNumber(form["size-x"], null);
  const spacing = axisNames().map((name) => {
    const size = readNumber(form[`size-${name}`], x);
    if (size !== null && !(size > 0)) throw new Refusal(`The voxel's size along ${name} should be above 0.`, `size-${name}`);
    return size;
  });
  if (x === null && ($("unit").value || spacing.some(Boolean))) throw new Refusal("The voxel's size along x is missing.", "size-x");
  return x === null ? null : { spacing, unit: $("unit").value };
}

function drawSlice(pores) {
  const shape = [1, ...scan.shape].slice(-3);
  const [across, strides] = ["zyx".indexOf($("scan-across").value), [shape[1] * shape[2], shape[2], 1]];
  const [down, right] = [0, 1, 2].filter((axis) => axis !== across);
  $("scan-place").max = shape[across] - 1;
  $("scan-place-name").textContent = `${$("scan-place").value} of 0 to ${$("scan-place").max}`;
  const [image, start, tinted] = [new ImageData(shape[right], shape[down]), $("scan-place").value * strides[across], pores && $("scan-tint").checked];
  for (let row = 0; row < shape[down]; row++) {
    for (let column = 0; column < shape[right]; column++) {
      const value = scan.values[start + row * strides[down] + column * strides[right]];
      const colour = colourOf(value).map((own, channel) => (tinted && pores.holds(value) ? 0.3 * own + 0.7 * PORE_COLOUR[channel] : own));
      image.data.set([...colour, 255], 4 * (row * shape[right] + column));
    }
  }
  Object.assign($("scan-slice"), { height: shape[down], width: shape[right] }).getContext("2d").putImageData(image, 0, 0);
  const sizes = [..."zyx"].map((name) => [form[`size-${name}`].value, form["size-x"].value, 1].map(Number).find((size) => size > 0));
  drawAxes($("scan-marks"), [down, right].map((axis) => shape[axis] * sizes[axis]));
}

export function showScan() {
  const [pores, { values, histogram }] = [chosenPores(), scan];
  drawSlice(pores);
  if (histogram) {
    const threshold = readNumber(form.threshold, scan.otsu);
    $("threshold-slider").value = histogram.levels.findLastIndex((level) => level <= threshold);
    drawHistogram($("histogram"), histogram, threshold, pores?.holds ?? (() => false));
  }
  const step = Math.floor(values.length / MOST_SAMPLED) | 1;
  let count = 0;
  for (let at = 0; pores && at < values.length; at += step) count += pores.holds(values[at]);
  $("porosity").textContent = pores ? `The pores take ${step > 1 ? "about " : ""}${((100 * count) / Math.ceil(values.length / step)).toFixed(1)}%.` : "Say which part is the pores.";
}

$("unit").replaceChildren(make("option", "none", { value: "" }), ...Object.keys(METRES).map((name) => make("option", name)));
$("threshold-slider").oninput = () => (form.threshold.value = number(scan.histogram.levels[$("threshold-slider").value], 8));
$("otsu").onclick = () => (useOtsu(), form.threshold.dispatchEvent(new Event("input", { bubbles: true })));
