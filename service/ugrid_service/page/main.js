// Wires the page together: solving, showing a job, and the lists.

import { fileUrl, showAnswer, showPlane } from "./answer.js";
import { call, events, getJson, hasKey, setKey } from "./api.js";
import { drawResiduals } from "./chart.js";
import { $, download, make } from "./dom.js";
import * as problem from "./problem.js";

let shown = null; // the id of the job in the Solution card

function showError(error) {
  const box = error.status === 401 ? $("key-error") : $("error");
  $("key-form").hidden = error.status !== 401;
  box.textContent = error.status === 401 ? "That key was not accepted." : error.message;
  box.hidden = error.status === 401 && !hasKey();
  $("problem").elements[error.key]?.setAttribute("aria-invalid", "true");
  box.scrollIntoView({ block: "nearest" });
}

const guarded = (action) => (event) => {
  if (event?.type === "submit") event.preventDefault();
  return Promise.resolve().then(() => action(event)).catch(showError);
};

function markStale(stale) {
  $("stale").hidden = !stale;
  $("answer").classList.toggle("stale", stale);
}

function reset(status) {
  shown = null;
  $("error").hidden = $("answer").hidden = true;
  markStale(false);
  $("status").textContent = status;
  $("warnings").replaceChildren();
  for (const input of $("problem").elements) input.removeAttribute("aria-invalid");
  drawResiduals($("residuals"), []);
}

const showWarnings = (warnings) => $("warnings").replaceChildren(...warnings.map((text) => make("li", text)));

async function follow({ id, warnings, queue_position: place, waiting_for: holdUp }) {
  reset(holdUp ? `Queued. ${holdUp}` : place > 1 ? `Queued, in place ${place}…` : "Queued…");
  shown = id;
  showWarnings(warnings);
  let history = [];
  $("cancel").hidden = false;
  try {
    for await (const event of events(id)) {
      if (shown !== id) return;
      if (event.type !== "residual") continue;
      history = [...history.slice(0, event.iteration), event.relative_residual];
      $("status").textContent = `Iteration ${event.iteration}: residual ${event.relative_residual.toExponential(1)}`;
      drawResiduals($("residuals"), history);
    }
  } finally {
    if (shown === id || !shown) $("cancel").hidden = true;
  }
  await showJob(await getJson(`jobs/${id}`));
}

async function showJob(job) {
  const { id, status, result, error } = job;
  if (result) {
    await showAnswer(job);
    if (shown !== id) return;
    $("answer").hidden = false;
    drawResiduals($("residuals"), result.residual_history);
  }
  showWarnings(result?.warnings ?? []);
  $("status").textContent = result?.converged
    ? `Converged in ${result.iterations} iteration${result.iterations === 1 ? "" : "s"} of ${result.method}, ` +
      `${((result.timings.setup_s + result.timings.solve_s) * 1e3).toFixed(1)} ms on ${result.device}. ` +
      `Estimated error ${result.error_estimate?.toExponential(1) ?? "unknown"}.`
    : { cancelled: "Cancelled.", succeeded: "This batch has ended. Read its results with the SDK." }[status] ?? "Failed.";
  if (error) showError(error);
  await refreshLists();
}

async function solve() {
  reset("Sending…");
  $("solve").disabled = true;
  try {
    const headers = { "Content-Type": "application/json", Prefer: "respond-async" };
    const job = await getJson("solve", { method: "POST", headers, body: await problem.body() });
    $("outcome").scrollIntoView({ block: "nearest", behavior: "smooth" });
    await follow(job);
  } catch (error) {
    $("status").textContent = "Not solved.";
    throw error;
  } finally {
    $("solve").disabled = false;
  }
}

async function refreshLists() {
  const [workers, { jobs }] = await Promise.all([getJson("workers"), getJson("jobs?limit=8")]);
  const fill = (id, rows, nothing) =>
    $(id).replaceChildren(...(rows.length ? rows : [[nothing]]).map((cells) => make("tr", cells.map((cell) => make("td", cell)))));
  fill("workers", workers.map((w) => [w.name, `${w.device} ${w.backend}`, w.state]), "No worker is alive. Start one with: ugrid worker");
  const row = (job) => [
    new Date(job.created_at).toLocaleTimeString([], { hour12: false }),
    job.equation.split("_")[0],
    job.count ? `${job.count} problems` : job.shape.join("×"),
    make("span", job.status, { className: job.status }),
    make("button", "Show", { onclick: guarded(() => follow(job)) }),
  ];
  fill("jobs", jobs.map(row), "None yet.");
}

function showSnippets() {
  const url = new URL(".", location).href.replace(/\/$/, "");
  const key = hasKey() ? '  -H "Authorization: Bearer $UGRID_API_KEY" \\\n' : "";
  $("curl").textContent = `curl ${url}/solve \\\n${key}  -H 'Content-Type: application/json' \\\n  --data-binary @problem.json`;
  $("python").textContent =
    `from ugrid_client import Client, load_problem\n\n${hasKey() ? "# The key comes from UGRID_API_KEY.\n" : ""}` +
    `with Client("${url}") as client:\n    result = client.solve(load_problem("problem.json"))\nresult.save("u.png")`;
}

async function copy(button) {
  getSelection().selectAllChildren($(button.dataset.copy));
  // The clipboard API exists only on HTTPS and localhost.
  await (navigator.clipboard?.writeText($(button.dataset.copy).textContent) ?? document.execCommand("copy"));
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

async function start() {
  reset("Press Solve.");
  showSnippets();
  await problem.restart();
  problem.offer(...(await Promise.all([getJson("gallery"), getJson("gallery?dimensions=3")])));
  $("key-form").hidden = true;
  $("gallery").value = "cat";
  await Promise.all([problem.restart(), refreshLists()]);
}

$("problem").onsubmit = guarded(solve);
$("key-form").onsubmit = guarded(() => (setKey($("key").value), start()));
$("gallery").onchange = guarded(() => problem.restart());
$("size").onchange = $("equation").onchange = guarded(problem.load);
$("problem").onchange = guarded(problem.redraw);
for (const type of ["input", "change"]) {
  $("problem").addEventListener(type, ({ target }) => target.closest(".brushes") || markStale(Boolean(shown)));
}
$("undo").onclick = () => problem.editor.edit((marks) => marks.pop());
$("invert").onclick = () => problem.editor.edit((marks) => marks.push({ brush: "invert" }));
document.onkeydown = ({ key, ctrlKey, metaKey, target }) => {
  if (key === "z" && (ctrlKey || metaKey) && !target.matches("input:not([type])")) $("undo").click();
};
$("choose").onclick = () => $("upload").click();
$("upload").onchange = guarded(() => $("upload").files[0] && problem.upload($("upload").files[0]).finally(() => ($("upload").value = "")));
$("axis").onchange = $("slice").onchange = guarded(showPlane);
$("cancel").onclick = guarded(() => call(`jobs/${shown}/cancel`, { method: "POST" }));
$("save-problem").onclick = guarded(async () => download(new Blob([await problem.body()]), "problem.json"));
for (const button of document.querySelectorAll("[data-copy]")) button.onclick = guarded(() => copy(button));
for (const button of document.querySelectorAll("[data-format]")) {
  const { format } = button.dataset;
  button.onclick = guarded(async () => download(await (await call(fileUrl(format))).blob(), `solution.${format}`));
}
setInterval(() => document.hidden || !$("key-form").hidden || refreshLists().catch(() => {}), 3000);
guarded(start)();
