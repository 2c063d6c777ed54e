// A result's numbers: probes, terminals, resistances and flows; and a scan's figures.

import { make, number, table } from "./dom.js";

const PLACES = {
  ...{ "x-": "Left (x−)", "x+": "Right (x+)", "y-": "Top (y−)", "y+": "Bottom (y+)" },
  ...{ fixed: "Fixed parts", walls: "Walls", source: "Sources", terminals: "Terminals", stored: "From stored heat" },
};

const cell = (value, id, digits = 5) => make("span", number(value, digits), { id });

// Those of a run in time are at its time of that `index`. `points` are the probes, if they are known.
export function tablesOf(result, index, points) {
  const { shape, times, terminal_matrix: matrix, transport, permeability } = result;
  const [tables, depth] = [[], shape.length === 2 ? ", per unit depth" : ""];
  const mapped = (object, change) => Object.fromEntries(Object.entries(object ?? {}).map(([key, value]) => [key, change(value)]));
  const add = (heads, rows) => rows.length && tables.push(table(heads, rows));

  const probes = (times ? result.probes?.[index] : result.probes) ?? [];
  const where = (probe) => (points ? `, at ${points[probe].map((each) => number(each, 4)).join(", ")}` : "");
  add(["Probe", "u"], probes.map((u, probe) => [`${probe + 1}${where(probe)}`, u === null ? "in a wall" : cell(u, `probe-${probe + 1}`, 6)]));

  const terminals = Object.entries(times ? mapped(result.terminal_history, (each) => mapped(each, (course) => course[index])) : result.terminals ?? {});
  const flows = Object.entries(times ? mapped(result.flow_history, (course) => course[index]) : result.flows ?? {});
  const largest = Math.max(...[...flows.map(([, amount]) => amount), ...terminals.map(([, { flow }]) => flow)].map(Math.abs));
  const isNotable = (amount) => Math.abs(amount) > 1e-7 * largest; // and not only rounding
  const terminalRow = ([label, { value, flow }]) => [label, cell(value, `value-${label}`), cell(isNotable(flow) ? flow : 0, `flow-${label}`)];
  add(["Terminal", "Value", `Flow out of it${depth}`], terminals.map(terminalRow));
  if (matrix?.labels.length > 1) {
    const row = (label, i) => [String(label), ...matrix.resistance[i].map((r, j) => (r === null ? "∞" : cell(r, `resistance-${label}-${matrix.labels[j]}`)))];
    add(["Resistance between", ...matrix.labels.map(String)], matrix.labels.map(row));
  }

  const name = (place) => (shape.length === 3 && place.length === 2 ? place : PLACES[place] ?? place);
  const notable = flows.filter(([, amount]) => isNotable(amount));
  add([`What flows in${depth}`, ""], notable.map(([place, amount]) => [name(place), cell(amount, `flow-${place}`)]));

  const along = (axis) => `along ${"zyx".slice(-shape.length)[axis]}`;
  add(["Figure", ""], [
    ...(transport ? [[`Tortuosity ${along(transport.axis)}`, transport.tortuosity ? number(transport.tortuosity, 5) : "∞"]] : []),
    ...[permeability ?? []].flat().map((each) => [`Permeability ${along(each.axis)}`, number(each.permeability, 4)]),
  ]);
  return tables;
}
