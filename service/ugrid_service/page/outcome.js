// The Solution card: solving the drawn problem, following a job, and showing how it ended.

import { showAnswer } from "./answer.js";
import { cancel, events, getJson, submit } from "./api.js";
import { drawResiduals } from "./chart.js";
import { $, number, showWarnings } from "./dom.js";
import { clearErrors, showError } from "./errors.js";
import { body } from "./problem.js";

let shown = null; // the id of the job in the card

export const cancelShown = () => cancel(shown);
export const waitingText = ({ queue_position: place, waiting_for: holdUp, warnings }) =>
  holdUp ? `Queued. ${holdUp}` : warnings.some((text) => text.startsWith("No worker")) ? "Queued, but no worker is alive." : place > 1 ? `Queued, in place ${place}…` : "Queued…";

export function markStale(stale = Boolean(shown)) {
  $("stale").hidden = !stale;
  $("answer").classList.toggle("stale", stale);
}

export function reset(status) {
  shown = null;
  clearErrors();
  markStale();
  [$("answer").hidden, $("progress-part").hidden, $("status").textContent] = [true, false, status];
  showWarnings($("warnings"), []);
  drawResiduals($("residuals"), []);
}

function progressText({ iteration, relative_residual: residual, time, done, terminal, terminals }) {
  if (terminals) return `Terminal ${terminal} of ${terminals}…`;
  if (done !== undefined) return `About ${Math.round(100 * done)}% done` + (time ? `, up to t = ${number(time, 4)}…` : "…");
  return `Iteration ${iteration}: residual ${residual.toExponential(1)}`;
}

// `probes` are the problem's, if it was posed here.
export async function follow(job, probes) {
  const { id } = job;
  reset(waitingText(job));
  shown = id;
  showWarnings($("warnings"), job.warnings);
  let history = [];
  $("cancel").hidden = false;
  try {
    for await (const event of events(id)) {
      if (shown !== id) return;
      if (event.type !== "residual") continue;
      history = [...history.slice(0, event.iteration), event.relative_residual];
      $("status").textContent = progressText(event);
      drawResiduals($("residuals"), history);
    }
  } finally {
    if (shown === id || !shown) $("cancel").hidden = true;
  }
  await showJob(await getJson(`jobs/${id}`), probes);
}

function summary({ iterations, method, times, timings, device, error_estimate: error }) {
  const plural = iterations === 1 ? "" : "s";
  const work = times ? `Reached t = ${number(times.at(-1))} in ${iterations} solve${plural}` : `Converged in ${iterations} iteration${plural} of ${method}`;
  return `${work}, ${((timings.setup_s + timings.solve_s) * 1e3).toFixed(1)} ms on ${device}. Estimated error in u: ${error === null ? "unknown" : number(error, 2)}.`;
}

async function showJob(job, probes) {
  const { id, status, result, error } = job;
  if (result) {
    await showAnswer(job, probes);
    if (shown !== id) return;
    [$("answer").hidden, $("progress-part").hidden] = [false, Boolean(result.times)];
    drawResiduals($("residuals"), result.residual_history);
  }
  showWarnings($("warnings"), result?.warnings ?? []);
  $("status").textContent = result?.converged ? summary(result)
    : { cancelled: "Cancelled.", succeeded: "This batch has ended. Read its results with the SDK." }[status] ?? "Failed.";
  if (error) showError(error);
}

export async function solve() {
  reset("Sending…");
  $("solve").disabled = true;
  try {
    const text = await body();
    const job = await submit(text);
    $("outcome").scrollIntoView({ block: "nearest", behavior: "smooth" });
    await follow(job, JSON.parse(text).probes);
  } catch (error) {
    $("status").textContent = "Not solved.";
    throw error;
  } finally {
    $("solve").disabled = false;
  }
}
