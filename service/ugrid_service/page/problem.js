// The left-hand card: from the gallery, the mask and the form to a body for POST /solve.

import { Refusal, getJson } from "./api.js";
import { $ } from "./dom.js";
import { MaskEditor, pack, unpack } from "./mask.js";

const PLAIN = {
  poisson: { rhs: -1 },
  helmholtz: { rhs: -1, k2: 10 },
  convection_diffusion: { rhs: 1, velocity_x: 20, velocity_y: 0, alpha: 1, beta: 0 },
};

const pen = () => ({ colour: document.querySelector("[name=pen]:checked").value, percent: Number($("brush").value) });
export const editor = new MaskEditor($("mask"), pen);

let base = {}; // what an empty box stands for
let loading = Promise.resolve();

export function load({ keepMask }) {
  const [name, equation, size] = [$("gallery").value, $("equation").value, Number($("size").value)];
  loading = loading.catch(() => {}).then(async () => {
    base = name ? await getJson(`gallery/${name}?equation=${equation}&size=${size}`) : { boundary_values: 0, ...PLAIN[equation] };
    if (!keepMask) editor.show([size, size], base.boundary_mask && unpack(base.boundary_mask));
    for (const label of document.querySelectorAll("[data-for]")) label.hidden = label.dataset.for !== equation;
    for (const input of $("problem").querySelectorAll("input")) {
      const value = base[input.name];
      if (value !== undefined) input.placeholder = typeof value === "number" ? Number(value.toPrecision(4)) : "the gallery's";
    }
  });
  return loading;
}

export async function upload(file) {
  $("gallery").value = "";
  await load({ keepMask: true });
  await editor.open(file).catch(() => {
    throw new Refusal(`${file.name} is not an image that this browser can read. Save it as PNG.`);
  });
}

export async function body() {
  await loading;
  const shape = editor.shape;
  const keys = { ...base, equation: $("equation").value, shape, spacing: 1 / (Math.max(...shape) - 1) };
  for (const input of $("problem").querySelectorAll("label:not([hidden]) [name]")) {
    const text = input.value.trim().replace("−", "-");
    if (!text) continue;
    keys[input.name] = input.tagName === "SELECT" ? text : Number(text);
    if (input.tagName === "INPUT" && !Number.isFinite(keys[input.name])) {
      throw new Refusal(`${input.name}: '${text}' is not a number. Write it like -0.5 or 1e-3.`, input.name);
    }
  }
  return JSON.stringify({ ...keys, boundary_mask: pack(shape, editor.read()) });
}
