// Text only ever reaches the page through textContent, so none of it can become markup.

import { Refusal } from "./api.js";

export const $ = (id) => document.getElementById(id);

export function make(name, content = "", properties = {}) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...[content].flat());
  return node;
}

export function download(blob, name) {
  const link = make("a", "", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

export function number(value, digits = 6) {
  const rounded = Number(value.toPrecision(digits));
  return rounded && (Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e7) ? rounded.toExponential() : String(rounded);
}

// Evenly spaced values, with as many digits as it takes to tell them apart.
export function ticks(low, high, count) {
  if (low === high) return ["", number(low), ""];
  const digits = Math.min(16, Math.max(0, Math.floor(Math.log10(Math.max(-low, high) / (high - low)))) + 4);
  return Array.from({ length: count }, (_, index) => number(low + ((high - low) * index) / (count - 1), digits));
}

export function readNumber(box, ifEmpty) {
  const text = box.value.trim().replace("−", "-");
  if (text && !Number.isFinite(Number(text))) throw new Refusal(`${box.ariaLabel ?? box.name}: '${text}' is not a number. Write it like -0.5 or 1e-3.`, box.name || box.id);
  return text ? Number(text) : ifEmpty;
}

export function swatch(colour) {
  const node = make("i", "", { className: "swatch" });
  node.style.background = Array.isArray(colour) ? `rgb(${colour})` : colour;
  return node;
}

export const select = (names, properties) => make("select", names.map((name) => make("option", name)), properties);
export const showWarnings = (list, warnings) => list.replaceChildren(...[...new Set(warnings)].map((text) => make("li", text)));

// `rows` are lists of cells, and a cell is text or a node.
export function table(heads, rows) {
  const line = (cells, name) => make("tr", cells.map((cell) => make(name, cell)));
  return make("div", make("table", [line(heads, "th"), ...rows.map((cells) => line(cells, "td"))]), { className: "figures" });
}

// Round values from `low` to `high`, about `count` of them.
export function roundValues(low, high, count) {
  const rough = (high - low) / count;
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= 0.75 * rough);
  const [first, last] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(14)));
}
