// The Figures card: a scan's porosity, and a job for its tortuosity and one for its permeability along each axis.

import { Refusal, cancel, events, getJson, submit } from "./api.js";
import { $, make, number, showWarnings, table } from "./dom.js";
import { clearErrors } from "./errors.js";
import { toFrame } from "./grids.js";
import { waitingText } from "./outcome.js";
import { METRES, axisNames, chosenPores, scan, voxel } from "./scan.js";

const DARCY = 9.869233e-13; // m²

let run = null; // {id, cancelled}, while jobs are under way

export async function cancelRun() {
  if (!run) return;
  run.cancelled = true;
  if (run.id) await cancel(run.id);
}

export function markStale(stale = $("figures").hasChildNodes()) {
  $("scan-stale").hidden = !stale;
  $("figures").classList.toggle("stale", stale);
}

export function resetFigures(status) {
  clearErrors();
  $("figures").replaceChildren();
  markStale();
  showWarnings($("scan-warnings"), []);
  [$("scan-status").textContent, $("scan-code").hidden] = [status, true];
}

// The job's result; or null if it was cancelled.
async function solved(title, frame, own) {
  $("scan-status").textContent = `${title}: sending…`;
  const queued = await submit(frame);
  own.id = queued.id;
  if (own.cancelled) await cancel(queued.id);
  $("scan-status").textContent = `${title}: ${waitingText(queued)}`;
  for await (const { type, iteration } of events(queued.id)) {
    if (type === "residual") $("scan-status").textContent = `${title}: iteration ${iteration}…`;
  }
  const { result, error } = await getJson(`jobs/${queued.id}`);
  if (error) throw new Refusal(`${title}: ${error.message}`);
  return own.cancelled ? null : result;
}

function showFigures(porosity, rows, size) {
  const [unit, metres] = [size ? size.unit || "length" : "voxels", METRES[size?.unit]];
  const cell = (id, value, digits) => make("span", value === undefined ? "…" : value === null ? "∞" : number(value, digits), { id });
  const row = ({ name, tortuosity, permeability }) => [
    name,
    cell(`porosity-${name}`, porosity, 4),
    cell(`tortuosity-${name}`, tortuosity, 4),
    cell(`permeability-${name}`, permeability, 3),
    ...(metres ? [cell(`darcy-${name}`, permeability && (permeability * metres ** 2) / DARCY, 3)] : []),
  ];
  $("figures").replaceChildren(table(["Along", "Porosity", "Tortuosity", `Permeability, ${unit}²`, ...(metres ? ["in darcy"] : [])], rows.map(row)));
}

function showCommand({ flags }, size, periodic) {
  const file = `'${scan.name.replace(/^-/, "./-").replaceAll("'", "'\\''")}'`;
  const sizes = size ? [`--spacing ${size.spacing.join(" ")}`, size.unit && `--unit ${size.unit}`] : [];
  const parts = ["ugrid permeability", file, flags, ...sizes, `--axis ${$("along").value}`, periodic && "--periodic", "--tortuosity"];
  $("command").replaceChildren(...parts.filter(Boolean).flatMap((part) => [make("span", part), " "]));
  $("scan-code").hidden = false;
}

async function runJobs(own) {
  const [pores, size, periodic] = [chosenPores(), voxel(), Boolean($("repeats").value)];
  if (!pores) throw new Refusal(scan.labels ? "Tick the labels that are pores." : "Say whether the pores are the dark part or the bright one.", "pore-side");
  const mask = { shape: scan.shape, values: new Uint8Array(scan.values.length) };
  let count = 0;
  for (let at = 0; at < mask.values.length; at++) count += mask.values[at] = pores.holds(scan.values[at]);
  if (!count || count === mask.values.length) throw new Refusal(`That makes ${count ? "all" : "none"} of the scan pores. Choose again.`, "threshold");
  const rows = axisNames().filter((name) => ["all", name].includes($("along").value)).map((name) => ({ name }));
  const [spacing, warnings] = [size?.spacing ?? 1, []];
  const steps = rows.flatMap((row) => {
    const sides = { [`${row.name}-`]: { value: 1 }, [`${row.name}+`]: { value: 0 }, "*": periodic ? "periodic" : "insulated" };
    const diffusion = { equation: "poisson", materials: { 1: 1 }, sides, spacing, outputs: ["transport"] };
    return [
      { row, figure: "tortuosity", part: "transport", frame: () => toFrame(diffusion, "conductivity", mask) },
      { row, figure: "permeability", part: "permeability", frame: () => toFrame({ equation: "stokes", axis: row.name, periodic, spacing }, "pores", mask) },
    ];
  });
  showCommand(pores, size, periodic);
  showFigures(count / mask.values.length, rows, size);
  Object.assign($("scan-progress"), { max: steps.length, value: 0, hidden: false });
  for (const { row, figure, part, frame } of steps) {
    const result = await solved(`The ${figure} along ${row.name}`, frame(), own);
    if (!result) return "Cancelled.";
    row[figure] = result[part][figure];
    warnings.push(...result.warnings, ...(result[part].percolates ? [] : [`No path of pores leads through along ${row.name}.`]));
    showFigures(count / mask.values.length, rows, size);
    showWarnings($("scan-warnings"), warnings);
    $("scan-progress").value += 1;
  }
  return "Done. The tortuosity is the porosity over the relative diffusivity.";
}

export async function measure() {
  const setBusy = (busy) => ([$("measure").disabled, $("scan-choose").disabled, $("scan-cancel").hidden] = [busy, busy, !busy]);
  resetFigures("Starting…");
  setBusy(true);
  try {
    $("scan-status").textContent = await runJobs((run = {}));
  } catch (error) {
    $("scan-status").textContent = "Not measured.";
    throw error;
  } finally {
    [run, $("scan-progress").hidden] = [null, true];
    setBusy(false);
  }
}

export const isMeasuring = () => Boolean(run);
