// The drawn problem as a curl command, and as Python.

import { hasKey } from "./api.js";
import { $ } from "./dom.js";
import { ON_EDGE, effectOf, pointsOf, radiusOf } from "./drawing.js";
import { editor, pose, unpainted } from "./problem.js";

const CLASSES = { poisson: "Poisson", helmholtz: "Helmholtz", convection_diffusion: "ConvectionDiffusion" };
const literal = (value) => JSON.stringify(value).replace(/([,:])/g, "$1 ");

// The lines that make the arrays; or null if only a file can hold them.
function arrays({ keys, layers }) {
  const marks = editor.marks.filter(({ brush }) => brush !== "probe");
  if (editor.backdrop || Object.values(keys).some((value) => value?.data) || marks.some(({ tool }) => !["box", "disc"].includes(tool))) return null;
  if (!Object.keys(layers).length) return [];
  const { shape: [rows, columns], lengths, cells } = editor.grid;
  const edge = ON_EDGE * Math.max(...lengths);
  const lines = [
    `row, column = np.mgrid[:${rows}, :${columns}]${cells ? " + 0.5" : ""}`,
    `y, x = row * ${keys.spacing[0]}, column * ${keys.spacing[1]}`,
    `edge = ${Number(edge.toPrecision(12))}  # so that entries right on a shape's edge are in it`,
  ];
  const written = (key, value) => (key.endsWith("_mask") ? (value ? "True" : "False") : value);
  const under = (key) => written(key, keys[key] ?? unpainted(key));
  for (const key of Object.keys(layers)) {
    lines.push(`${key} = np.full(x.shape, ${under(key)}${key.endsWith("_mask") || key === "terminals" ? "" : ", float"})`);
  }
  const painted = new Set();
  for (const mark of marks) {
    const at = pointsOf(mark, lengths);
    const within = (name, axis) => {
      const [low, high] = [at[0][axis], at.at(-1)[axis]].sort((a, b) => a - b);
      return `(${low} - edge <= ${name}) & (${name} <= ${high} + edge)`;
    };
    const part = mark.tool === "box" ? `${within("x", 0)} & ${within("y", 1)}` : `np.hypot(x - ${at[0][0]}, y - ${at[0][1]}) <= ${radiusOf([at[0], at.at(-1)])} + edge`;
    lines.push("", `part = ${part}`);
    for (const [name, value] of Object.entries(effectOf(mark))) {
      const key = name === "conductivity" && layers.alpha ? "alpha" : name;
      if (!layers[key] || (value === null && !painted.has(key))) continue;
      lines.push(`${key}[part] = ${value === null ? under(key) : written(key, value)}`);
      painted.add(key);
    }
  }
  return [...lines, ""];
}

function python(url) {
  const posed = pose();
  const [lines, { equation, ...keys }] = [arrays(posed), posed.keys];
  const given = Object.keys({ ...keys, ...posed.layers }).map((key) => `    ${key}=${posed.layers[key] ? key : literal(keys[key])},`);
  return [
    ...(lines?.length ? ["import numpy as np"] : []),
    `from ugrid_client import Client, ${lines ? CLASSES[equation] : "load_problem"}\n`,
    ...(lines ? [...lines, `problem = ${CLASSES[equation]}(`, ...given, ")"] : ['problem = load_problem("problem.json")  # which the button above saves']),
    `with Client("${url}") as client:${hasKey() ? "  # the key comes from UGRID_API_KEY" : ""}`,
    "    result = client.solve(problem)",
    'result.save("u.png")',
  ].join("\n");
}

export function showCode() {
  const url = new URL(".", location).href.replace(/\/$/, "");
  const key = hasKey() ? '  -H "Authorization: Bearer $UGRID_API_KEY" \\\n' : "";
  $("curl").textContent = `curl ${url}/solve \\\n${key}  -H 'Content-Type: application/json' \\\n  --data-binary @problem.json`;
  try {
    $("python").textContent = python(url);
  } catch (error) {
    $("python").textContent = `# The problem is not complete. ${error.message}`;
  }
}
