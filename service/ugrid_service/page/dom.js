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
  const digits = Math.min(16, Math.ceil(Math.log10(Math.max(-low, high) / (high - low))) + 3);
  return Array.from({ length: count }, (_, index) => number(low + ((high - low) * index) / (count - 1), digits));
}

export function readNumber(box, ifEmpty) {
  const text = box.value.trim().replace("−", "-");
  if (text && !Number.isFinite(Number(text))) throw new Refusal(`${box.name}: '${text}' is not a number. Write it like -0.5 or 1e-3.`, box.name);
  return text ? Number(text) : ifEmpty;
}
