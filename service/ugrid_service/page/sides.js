// The four rows of the form that give each side its condition.

import { $, make, readNumber } from "./dom.js";

const SIDES = { "x-": "Left", "x+": "Right", "y-": "Top", "y+": "Bottom" };
const PARTS = { fixed: [], value: ["value"], flux: ["flux"], film: ["h", "ambient"], insulated: [], periodic: [] };
const HINTS = { value: "u", flux: "flux in", h: "h", ambient: "T" };

const control = (side, part) => $("problem").elements[part ? `sides.${side}.${part}` : `sides.${side}`];

export function showSides() {
  for (const side of Object.keys(SIDES)) {
    for (const part of Object.keys(HINTS)) control(side, part).hidden = !PARTS[control(side).value].includes(part);
  }
}

export function resetSides() {
  for (const side of Object.keys(SIDES)) {
    control(side).value = "fixed";
    for (const part of Object.keys(HINTS)) control(side, part).value = "";
  }
}

export const hasSides = () => Object.keys(SIDES).some((side) => control(side).value !== "fixed");

// `edge` gives the values along a side that is left as fixed.
export function readSides(edge) {
  const condition = (side) => {
    const kind = control(side).value;
    if (kind === "fixed") return { value: edge(side) };
    return PARTS[kind].length ? Object.fromEntries(PARTS[kind].map((part) => [part, readNumber(control(side, part), 0)])) : kind;
  };
  return Object.fromEntries(Object.keys(SIDES).map((side) => [side, condition(side)]));
}

for (const [side, title] of Object.entries(SIDES)) {
  const kinds = make("select", Object.keys(PARTS).map((kind) => make("option", kind === "film" ? "film: h, T" : kind, { value: kind })), { name: `sides.${side}`, ariaLabel: `${title} side` });
  const boxes = Object.entries(HINTS).map(([part, hint]) =>
    make("input", "", { name: `sides.${side}.${part}`, placeholder: hint, title: hint, ariaLabel: `${title} ${hint}`, hidden: true }));
  kinds.onchange = () => {
    const opposite = control(side[0] + (side[1] === "-" ? "+" : "-"));
    if (kinds.value === "periodic") opposite.value = "periodic";
    else if (opposite.value === "periodic") opposite.value = "insulated";
  };
  $("sides").append(make("div", [make("span", title), kinds, ...boxes]));
}
