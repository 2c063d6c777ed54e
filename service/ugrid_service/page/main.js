// Wires the page together: its two views, their controls, and the lists of workers and jobs.

import { fileUrl, showPlane } from "./answer.js";
import { Refusal, call, getJson, setKey } from "./api.js";
import { showCode } from "./code.js";
import { $, download, make } from "./dom.js";
import { clearErrors, guarded } from "./errors.js";
import * as figures from "./measure.js";
import * as outcome from "./outcome.js";
import * as problem from "./problem.js";
import { openScan, scan, showScan } from "./scan.js";

function showView(view = location.hash === "#scan" ? "scan" : "draw") {
  history.replaceState(null, "", `#${view}`);
  for (const card of document.querySelectorAll("[data-view]")) card.hidden = card.dataset.view !== view;
  for (const name of ["draw", "scan"]) $(`to-${name}`).ariaCurrent = String(name === view);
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
    make("button", "Show", { onclick: guarded(() => (showView("draw"), outcome.follow(job))) }),
  ];
  fill("jobs", jobs.map(row), "None yet.");
}

async function copy(button) {
  getSelection().selectAllChildren($(button.dataset.copy));
  // The clipboard API exists only on HTTPS and localhost.
  await (navigator.clipboard?.writeText($(button.dataset.copy).textContent) ?? document.execCommand("copy"));
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

async function takeScan(file) {
  showView("scan");
  if (figures.isMeasuring()) throw new Refusal("A scan is being measured. Cancel that first.");
  figures.resetFigures(`Reading ${file.name}…`);
  try {
    await openScan(file);
    showScan();
  } finally {
    $("scan-status").textContent = scan ? `Choose the pores of ${scan.name}, and press Measure.` : "Choose a scan.";
    $("measure").disabled = !scan;
  }
}

async function start() {
  outcome.reset("Press Solve.");
  figures.resetFigures("Choose a scan.");
  const names = await Promise.all([getJson("gallery"), getJson("gallery?dimensions=3")]);
  $("key-form").hidden = true;
  await Promise.all([problem.start(...names), refreshLists()]);
}

function offerUpload(button, input, take) {
  button.onclick = () => input.click();
  input.onchange = guarded(() => input.files[0] && take(input.files[0]).finally(() => (input.value = "")));
}

onhashchange = () => showView();
$("key-form").onsubmit = guarded(() => (setKey($("key").value), start()));
for (const button of document.querySelectorAll("[data-copy]")) button.onclick = guarded(() => copy(button));
document.ondragover = (event) => event.preventDefault();
document.ondrop = guarded(({ dataTransfer: { files: [file] } }) => {
  if (file) return $("problem").hidden || /\.(tiff?|npy)$/i.test(file.name) ? takeScan(file) : problem.upload(file);
});

$("problem").onsubmit = guarded(() => outcome.solve().finally(refreshLists));
$("gallery").onchange = guarded((event) => (event.stopPropagation(), problem.restart()));
$("size").onchange = $("equation").onchange = guarded(problem.load);
$("problem").onchange = guarded(() => (clearErrors(), problem.redraw(), showCode()));
for (const type of ["input", "change"]) {
  $("problem").addEventListener(type, ({ target }) => target.closest(".brushes") || outcome.markStale());
}
$("place").onclick = guarded(problem.place);
$("placing").onkeydown = (event) => {
  if (event.key === "Enter") event.preventDefault(), $("place").click();
};
$("undo").onclick = () => problem.editor.edit((marks) => marks.pop());
$("invert").onclick = () => problem.editor.edit((marks) => marks.push({ brush: "invert" }));
document.onkeydown = ({ key, ctrlKey, metaKey, target }) => {
  if (key === "z" && (ctrlKey || metaKey) && !target.matches("input:not([type])") && !$("problem").hidden) $("undo").click();
};
offerUpload($("choose"), $("upload"), problem.upload);
$("axis").onchange = $("slice").onchange = $("moment").oninput = guarded(() => showPlane());
$("cancel").onclick = guarded(outcome.cancelShown);
$("save-problem").onclick = guarded(async () => download(new Blob([await problem.body()]), "problem.json"));
for (const button of document.querySelectorAll("[data-format]")) {
  const { format } = button.dataset;
  button.onclick = guarded(async () => download(await (await call(fileUrl(format))).blob(), `solution.${format}`));
}

offerUpload($("scan-choose"), $("scan-upload"), takeScan);
$("scan-form").onsubmit = guarded(() => figures.measure().finally(refreshLists));
$("scan-cancel").onclick = guarded(figures.cancelRun);
$("scan-form").oninput = guarded(({ target }) => {
  if (target.type === "file") return;
  if (!target.matches("#scan-across, #scan-place, #scan-tint")) figures.markStale();
  clearErrors();
  showScan();
});

setInterval(() => document.hidden || !$("key-form").hidden || refreshLists().catch(() => {}), 3000);
showView();
guarded(start)();
