// The controls that say what a new mark is, and the boxes that place one by numbers.

import { Refusal } from "./api.js";
import { $, readNumber } from "./dom.js";

const VALUES = { fixed: "Value u", material: "Conductivity κ", source: "Source q", terminal: "Its number" };
const CORNERS = ["From x", "y", "To x", "y"];
const PLACES = { pen: CORNERS, box: CORNERS, disc: ["Centre x", "y", "Radius"], probe: ["At x", "y"] };

const brush = () => $("problem").elements.brush.value;
const placeNames = () => PLACES[brush() === "probe" ? "probe" : $("tool").value];

export function showBrush() {
  $("paint").disabled = !VALUES[brush()];
  $("paint-name").textContent = $("paint").ariaLabel = VALUES[brush()] ?? "Value";
  $("paint").placeholder = { fixed: "as the rest", terminal: "a new one" }[brush()] ?? "";
  $("tool").disabled = brush() === "probe";
  $("with-width").hidden = $("tool").value !== "pen" || brush() === "probe";
  $("with-capacity").hidden = !(brush() === "material" && $("in-time").checked);
  [...$("placing").querySelectorAll("label")].forEach((label, index) => {
    label.hidden = !placeNames()[index];
    label.firstChild.textContent = label.lastChild.ariaLabel = placeNames()[index] ?? "";
  });
}

// The number in a box that goes with a brush; null where that may be left out.
export function valueFor(kind, box) {
  const value = VALUES[kind] ? readNumber(box, null) : null;
  const refusal = (cause) => new Refusal(`${box.ariaLabel}: ${cause}`, box.name || box.id);
  if (value === null && ["material", "source"].includes(kind)) throw refusal("needs a number.");
  if (value !== null && kind === "terminal" && !(Number.isInteger(value) && value > 0)) throw refusal("should be a whole number, from 1.");
  return value;
}

// A mark without its points. `marks` are those that there are.
export function newMark(marks) {
  const terminals = marks.filter((mark) => mark.brush === "terminal").map((mark) => mark.value);
  const value = valueFor(brush(), $("paint")) ?? (brush() === "terminal" ? Math.max(0, ...terminals) + 1 : null);
  const capacity = $("with-capacity").hidden ? null : readNumber($("paint-capacity"), null);
  return { brush: brush(), value, capacity, tool: $("tool").value, width: $("brush-width").value / 100 };
}

export function placedMark(marks, [height, width]) {
  const [x, y, ...rest] = placeNames().map((name, index) => {
    const value = readNumber($(`place-${index}`), null);
    if (value === null) throw new Refusal(`${name}: needs a number.`, `place-${index}`);
    return value;
  });
  const points = [[x, y], ...(rest.length ? [rest.length === 1 ? [x + rest[0], y] : rest] : [])];
  const reach = rest.length === 1 ? Math.abs(rest[0]) : 0;
  const misses = (axis, length) => points.every((point) => point[axis] + reach < 0) || points.every((point) => point[axis] - reach > length);
  if (misses(0, width) || misses(1, height)) {
    throw new Refusal(`That lies outside the grid, which is ${width} wide and ${height} high. Set those first.`, "place-0");
  }
  return { ...newMark(marks), points: points.map(([across, down]) => [across / width, down / height]) };
}

for (const choice of $("problem").elements.brush) choice.onchange = () => ($("paint").value = "");
$("paint-capacity").ariaLabel = "Capacity";
