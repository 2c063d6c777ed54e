// The canvas that shows the drawing and takes new marks, with its legend.

import { $, make, number } from "./dom.js";
import { FIXED, WALL, rasterise } from "./drawing.js";

const SHOWN = 400; // entries along the longer side, at most
const NAMES = { fixed: "u", material: "κ", source: "q" };
const COLOURS = {
  fixed: [[190, 40, 40], [35, 85, 180], [120, 50, 150], [20, 115, 95]],
  material: [[235, 200, 140], [175, 215, 165], [165, 205, 230], [220, 185, 220]],
  source: [[255, 130, 0], [0, 170, 190], [220, 40, 150]],
};
export const WALL_COLOUR = [160, 160, 160];

export class Editor {
  backdrop = null;
  marks = [];

  // `pen` gives the brush, tool and width of a new mark; `changed` is told of each finished change.
  constructor(canvas, pen, changed) {
    Object.assign(this, { canvas, changed });
    let mark = null;
    const extend = (event) => {
      const box = canvas.getBoundingClientRect();
      mark.points.push([(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height]);
      this.show();
    };
    canvas.onpointerdown = (event) => {
      if (!(mark = pen())) return;
      canvas.setPointerCapture(event.pointerId);
      this.marks.push(Object.assign(mark, { points: [] }));
      extend(event);
    };
    canvas.onpointermove = (event) => mark && extend(event);
    canvas.onpointerup = canvas.onpointercancel = () => {
      mark = null;
      this.edit(() => {});
    };
  }

  edit(change) {
    change(this.marks);
    this.show();
    this.changed();
  }

  show(shape = this.shape) {
    this.shape = shape;
    const [rows, columns] = shape.map((count) => Math.ceil(count * Math.min(1, SHOWN / Math.max(...shape))));
    const { kind, ...layers } = rasterise(this.backdrop, this.marks, [rows, columns]);
    const colours = this.legend();
    const image = new ImageData(columns, rows);
    kind.forEach((is, node) => {
      const painted = (brush) => colours[brush].get(layers[brush]?.[node]);
      const hatch = ((node % columns) + Math.floor(node / columns)) % 6 < 3;
      const colour = is === WALL ? WALL_COLOUR
        : is === FIXED ? painted("fixed") ?? [0, 0, 0]
        : (hatch && painted("source")) || painted("material") || [255, 255, 255];
      image.data.set([...colour, 255], 4 * node);
    });
    Object.assign(this.canvas, { height: rows, width: columns }).getContext("2d").putImageData(image, 0, 0);
    $("undo").disabled = !this.marks.length;
  }

  // Lists the painted values, and returns each one's colour.
  legend() {
    const colours = { fixed: new Map(), material: new Map(), source: new Map() };
    const entry = (colour, text) => {
      const swatch = make("i");
      swatch.style.background = `rgb(${colour})`;
      return make("span", [swatch, text]);
    };
    const entries = [entry([0, 0, 0], "fixed"), entry(WALL_COLOUR, "wall")];
    for (const { brush, value } of this.marks) {
      const known = colours[brush];
      if (!known || known.has(value) || Number.isNaN(value)) continue;
      known.set(value, COLOURS[brush][known.size % COLOURS[brush].length]);
      entries.push(entry(known.get(value), `${NAMES[brush]} = ${number(value)}`));
    }
    $("legend").replaceChildren(...entries);
    return colours;
  }
}
