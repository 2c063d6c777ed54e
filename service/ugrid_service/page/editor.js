// The canvas that shows the drawing and takes new marks, with its legend.

import { drawAxes } from "./axes.js";
import { $, make, number, swatch } from "./dom.js";
import { pointsOf, rasterise } from "./drawing.js";

const SHOWN = 400; // entries along the longer side, at most
const NAMES = { fixed: "u = ", material: "κ = ", source: "q = ", terminal: "terminal " };
const COLOURS = {
  fixed: [[190, 40, 40], [35, 85, 180], [120, 50, 150], [20, 115, 95]],
  material: [[235, 200, 140], [175, 215, 165], [165, 205, 230], [220, 185, 220], [240, 235, 150], [240, 180, 170]],
  source: [[255, 130, 0], [0, 170, 190], [220, 40, 150]],
  terminal: [[200, 110, 20], [0, 140, 150], [110, 130, 20], [170, 60, 120], [90, 90, 200], [110, 70, 40]],
};
export const WALL_COLOUR = [160, 160, 160];

export class Editor {
  backdrop = null; // a mask of fixed entries
  picture = null; // an array of labels
  labelMarks = []; // what those stand for
  drawn = [];

  get marks() {
    return [...this.labelMarks, ...this.drawn];
  }

  get probes() {
    return this.drawn.filter(({ brush }) => brush === "probe").map((mark) => pointsOf(mark, this.grid.lengths)[0]);
  }

  // `pen` gives a new mark without its points, or nothing; `changed` is told of each finished change.
  constructor(canvas, pen, changed) {
    Object.assign(this, { canvas, changed });
    let mark = null;
    const extend = (event) => {
      const box = canvas.getBoundingClientRect();
      const shares = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
      const point = shares.map((share) => Math.round(1000 * Math.min(1, Math.max(0, share))) / 1000);
      mark.points = mark.brush === "probe" ? [point] : [...mark.points.slice(0, mark.tool === "pen" ? Infinity : 1), point];
      this.show();
    };
    canvas.onpointerdown = (event) => {
      if (!(mark = pen())) return;
      canvas.setPointerCapture(event.pointerId);
      this.drawn.push(Object.assign(mark, { points: [] }));
      extend(event);
    };
    canvas.onpointermove = (event) => mark && extend(event);
    canvas.onpointerup = canvas.onpointercancel = () => {
      if (mark) this.changed();
      mark = null;
    };
  }

  edit(change) {
    change(this.drawn);
    this.changed();
  }

  show(grid = this.grid) {
    this.grid = grid;
    const [rows, columns] = grid.shape.map((count) => Math.max(2, Math.ceil(count * Math.min(1, SHOWN / Math.max(...grid.shape)))));
    const layers = rasterise(this, { ...grid, shape: [rows, columns] });
    const colours = this.legend();
    const image = new ImageData(columns, rows);
    layers.boundary_mask.forEach((isFixed, node) => {
      const painted = (brush, key) => colours[brush].get(layers[key]?.[node]);
      const hatch = ((node % columns) + Math.floor(node / columns)) % 6 < 3;
      const colour = layers.wall_mask?.[node] ? WALL_COLOUR
        : isFixed ? painted("fixed", "boundary_values") ?? [0, 0, 0]
        : painted("terminal", "terminals") || (hatch && painted("source", "source")) || painted("material", "conductivity") || [255, 255, 255];
      image.data.set([...colour, 255], 4 * node);
    });
    Object.assign(this.canvas, { height: rows, width: columns }).getContext("2d").putImageData(image, 0, 0);
    drawAxes($("mask-marks"), grid.lengths, this.probes);
    $("undo").disabled = !this.drawn.length;
  }

  // Lists the painted values, and returns each one's colour.
  legend() {
    const colours = Object.fromEntries(Object.keys(COLOURS).map((brush) => [brush, new Map()]));
    const entry = (colour, text) => make("span", [swatch(colour), text]);
    const entries = [entry([0, 0, 0], "fixed"), entry(WALL_COLOUR, "wall")];
    for (const { brush, value, name } of this.marks) {
      const known = colours[brush];
      if (!known || known.has(value) || value === null) continue;
      known.set(value, COLOURS[brush][known.size % COLOURS[brush].length]);
      entries.push(entry(known.get(value), name ?? NAMES[brush] + number(value)));
    }
    $("legend").replaceChildren(...entries);
    return colours;
  }
}
