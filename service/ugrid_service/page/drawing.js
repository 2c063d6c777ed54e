// The drawing: marks over a backdrop mask. Marks are in shares of the width and height, so they suit any grid.
//
// A mark is {brush, value, tool, width, points}, or {brush: "invert"}.

import { resample } from "./grids.js";

export const [FREE, FIXED, WALL] = [0, 1, 2];
const KINDS = { fixed: FIXED, wall: WALL };

// Calls `visit` with the index of each entry whose centre the mark covers.
function cover({ tool, width, points }, [rows, columns], visit) {
  const at = points.map(([x, y]) => [x * columns - 0.5, y * rows - 0.5]);
  const scan = ([x0, y0], [x1, y1], reach, inside) => {
    const span = (a, b, count) => [Math.max(0, Math.ceil(Math.min(a, b) - reach)), Math.min(count - 1, Math.max(a, b) + reach)];
    const [[left, right], [top, bottom]] = [span(x0, x1, columns), span(y0, y1, rows)];
    for (let y = top; y <= bottom; y++) for (let x = left; x <= right; x++) if (inside(x - x0, y - y0)) visit(y * columns + x);
  };
  const [first, last] = [at[0], at.at(-1)];
  if (tool === "box") return scan(first, last, 0, () => true);
  if (tool === "disc") {
    const radius = Math.hypot(last[0] - first[0], last[1] - first[1]);
    return scan(first, first, radius, (x, y) => Math.hypot(x, y) <= radius);
  }
  const radius = Math.max(0.75, (width * Math.max(rows, columns)) / 2);
  at.forEach((to, index) => {
    const from = at[Math.max(0, index - 1)];
    const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
    scan(from, to, radius, (x, y) => {
      const along = Math.min(1, Math.max(0, (x * dx + y * dy) / (dx * dx + dy * dy || 1)));
      return Math.hypot(x - along * dx, y - along * dy) <= radius;
    });
  });
}

// What each entry is. `fixed`, `material` and `source` hold the painted values, and NaN elsewhere.
export function rasterise(backdrop, marks, shape) {
  const count = shape[0] * shape[1];
  const kind = backdrop ? Uint8Array.from(resample(backdrop, shape, true)) : new Uint8Array(count);
  const layers = {};
  for (const mark of marks) {
    if (mark.brush === "invert") {
      kind.forEach((was, node) => (kind[node] = was === WALL ? WALL : 1 - was));
      continue;
    }
    if (["fixed", "material", "source"].includes(mark.brush)) layers[mark.brush] ??= new Float64Array(count).fill(NaN);
    const wiped = mark.brush === "erase" ? Object.values(layers) : [layers.fixed ?? []];
    cover(mark, shape, (node) => {
      kind[node] = KINDS[mark.brush] ?? FREE;
      for (const layer of wiped) layer[node] = NaN;
      if (layers[mark.brush]) layers[mark.brush][node] = mark.value;
    });
  }
  return { kind, ...layers };
}
