// Keeps the drawing and the form in this browser, so that a reload finds them again.

import { $ } from "./dom.js";

const KEY = "drawing 1"; // with the version of what is kept

export function readControls() {
  const controls = [...$("problem").elements].filter(({ type, checked }) => !["file", "button", "submit"].includes(type) && (type !== "radio" || checked));
  return Object.fromEntries(controls.map((control) => [control.name || control.id, control.type === "checkbox" ? control.checked : control.value]));
}

export function setControls(values) {
  for (const [name, value] of Object.entries(values)) {
    const control = $("problem").elements[name];
    if (control) control[control.type === "checkbox" ? "checked" : "value"] = value;
  }
}

// A picture's arrays are kept as runs of equal values, which makes them small.
function toRuns(_, values) {
  if (!ArrayBuffer.isView(values)) return values;
  const runs = [];
  values.forEach((value, index) => (value === values[index - 1] ? runs.at(-1)[1]++ : runs.push([value, 1])));
  return { runs, length: values.length };
}

function fromRuns(_, kept) {
  if (!kept?.runs) return kept;
  const values = new Float64Array(kept.length);
  kept.runs.reduce((start, [value, count]) => (values.fill(value, start, start + count), start + count), 0);
  return values;
}

// Returns whether there was room.
export function save(state) {
  try {
    localStorage.removeItem(KEY);
    localStorage.setItem(KEY, JSON.stringify(state, toRuns));
    return true;
  } catch {
    return false;
  }
}

export function restore() {
  try {
    return JSON.parse(localStorage.getItem(KEY), fromRuns);
  } catch {
    return null;
  }
}
