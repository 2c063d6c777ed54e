// A row of the form for each terminal of the drawing, with its condition.

import { $, make, readNumber, select } from "./dom.js";

const rows = new Map(); // by label. One that is undone keeps its row, in case it comes back.

function newRow(label) {
  const kind = select(["floating", "value", "flow"], { name: `terminal-${label}`, ariaLabel: `Terminal ${label}` });
  const box = make("input", "", { name: `terminal-${label}-value`, ariaLabel: `Terminal ${label}`, placeholder: "0" });
  return make("div", [make("span", `Terminal ${label}`), kind, box]);
}

export function showTerminals(marks) {
  const labels = [...new Set(marks.filter(({ brush }) => brush === "terminal").map(({ value }) => value))].sort((a, b) => a - b);
  const wanted = labels.map((label) => rows.get(label) ?? rows.set(label, newRow(label)).get(label));
  if (wanted.length !== $("terminals").children.length || wanted.some((row) => !row.isConnected)) $("terminals").replaceChildren(...wanted);
  for (const { children: [, kind, box] } of wanted) box.hidden = kind.value === "floating";
}

export const forgetTerminals = () => rows.clear();

export function readConditions(labels) {
  const given = labels.map((label) => [label, ...rows.get(label).children]).filter(([, , kind]) => kind.value !== "floating");
  return Object.fromEntries(given.map(([label, , kind, box]) => [label, { [kind.value]: readNumber(box, 0) }]));
}
