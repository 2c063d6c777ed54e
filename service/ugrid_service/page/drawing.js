// The drawing: marks over a backdrop mask. Marks are in shares of the width and height, so they suit any grid.
//
// A mark is {brush, value, capacity, tool, width, points}, where a value may be null; or {brush: "invert"}. One whose
// tool is "label" covers the part of the picture that has its `label`. A grid is {shape, lengths, cells}.

import { resample } from "./grids.js";

export const KINDS = ["boundary_mask", "wall_mask", "terminals"]; // an entry is at most one of these
export const ON_EDGE = 1e-9; // of the longer side. An entry that lies so near a shape's edge is in the shape.

export const spacingOf = ({ shape, lengths, cells }) => lengths.map((length, axis) => length / (shape[axis] - (cells ? 0 : 1)));
export const pointsOf = ({ points }, [height, width]) => points.map(([x, y]) => [x * width, y * height].map((each) => Number(each.toPrecision(12))));
export const radiusOf = ([[x0, y0], [x1, y1]]) => Number(Math.hypot(x1 - x0, y1 - y0).toPrecision(12));

// What a mark sets, by the problem's keys. A null takes a painted value away again.
export function effectOf({ brush, value, capacity = null }) {
  const own = {
    fixed: { boundary_mask: 1, boundary_values: value },
    wall: { wall_mask: 1 },
    terminal: { terminals: value },
    material: { conductivity: value, capacity },
    source: { source: value },
    erase: { conductivity: null, capacity: null, source: null },
  }[brush];
  return own && { boundary_mask: null, wall_mask: null, terminals: null, boundary_values: null, ...own };
}

// Calls `visit` with the index of each entry whose centre the mark covers.
function cover(mark, grid, visit) {
  const [[rows, columns], [dy, dx], offset] = [grid.shape, spacingOf(grid), grid.cells ? 0.5 : 0];
  const [at, longer] = [pointsOf(mark, grid.lengths), Math.max(...grid.lengths)];
  const scan = ([x0, y0], [x1, y1], reach, inside) => {
    const span = (a, b, h, count) => [
      Math.max(0, Math.ceil((Math.min(a, b) - reach) / h - offset)),
      Math.min(count - 1, (Math.max(a, b) + reach) / h - offset),
    ];
    const [[left, right], [top, bottom]] = [span(x0, x1, dx, columns), span(y0, y1, dy, rows)];
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) if (inside((x + offset) * dx - x0, (y + offset) * dy - y0)) visit(y * columns + x);
    }
  };
  if (mark.tool === "box") return scan(at[0], at.at(-1), ON_EDGE * longer, () => true);
  const isDisc = mark.tool === "disc";
  const radius = isDisc ? radiusOf([at[0], at.at(-1)]) + ON_EDGE * longer : Math.max(0.75 * Math.max(dx, dy), (mark.width * longer) / 2);
  (isDisc ? [at[0]] : at).forEach((to, index) => {
    const from = at[Math.max(0, index - 1)];
    const [right, down] = [to[0] - from[0], to[1] - from[1]];
    scan(from, to, radius, (x, y) => {
      const along = Math.min(1, Math.max(0, (x * right + y * down) / (right ** 2 + down ** 2 || 1)));
      return Math.hypot(x - along * right, y - along * down) <= radius;
    });
  });
}

// A layer for each key that was painted, with NaN where it was not. `picture` has the labels that marks may name.
export function rasterise({ backdrop, picture, marks }, grid) {
  const blank = () => new Float64Array(grid.shape[0] * grid.shape[1]).fill(NaN);
  const layers = { boundary_mask: backdrop ? resample(backdrop, grid.shape, true).map((is) => is || NaN) : blank() };
  const labels = picture && resample(picture, grid.shape);
  for (const mark of marks) {
    if (mark.brush === "invert") {
      layers.boundary_mask = layers.boundary_mask.map((_, node) => (KINDS.some((key) => layers[key]?.[node]) ? NaN : 1));
    }
    const effect = Object.entries(effectOf(mark) ?? {}).filter(([key, value]) => value !== null || layers[key]);
    const changes = effect.map(([key, value]) => [(layers[key] ??= blank()), value ?? NaN]);
    const paint = (node) => changes.forEach(([layer, value]) => (layer[node] = value));
    if (mark.tool === "label") labels.forEach((label, node) => label === mark.label && paint(node));
    else if (changes.length) cover(mark, grid, paint);
  }
  return layers;
}
