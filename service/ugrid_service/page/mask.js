// The mask as a canvas with one pixel a node. Black is fixed.

const LONGEST_SIDE = 1025;

export class MaskEditor {
  constructor(canvas, pen) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d", { willReadFrequently: true });
    let last = null;
    const stroke = (event) => {
      const box = canvas.getBoundingClientRect();
      const scale = canvas.width / box.width;
      const point = [(event.clientX - box.left) * scale, (event.clientY - box.top) * scale];
      const { colour, percent } = pen();
      Object.assign(this.context, { strokeStyle: colour, lineCap: "round", lineWidth: Math.max(1.5, (canvas.width * percent) / 100) });
      this.context.beginPath();
      this.context.moveTo(...(last ?? point));
      this.context.lineTo(point[0] + 0.01, point[1]);
      this.context.stroke();
      last = point;
    };
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      stroke(event);
    };
    canvas.onpointermove = (event) => last && stroke(event);
    canvas.onpointerup = canvas.onpointercancel = () => (last = null);
  }

  get shape() {
    return [this.canvas.height, this.canvas.width];
  }

  show([rows, columns], fixed) {
    Object.assign(this.canvas, { height: rows, width: columns });
    const image = new ImageData(columns, rows);
    image.data.fill(255);
    fixed?.forEach((isFixed, node) => isFixed && image.data.fill(0, 4 * node, 4 * node + 3));
    this.context.putImageData(image, 0, 0);
  }

  read() {
    const { data } = this.context.getImageData(0, 0, this.canvas.width, this.canvas.height);
    return new Uint8Array(data.length / 4).map((_, node) => data[4 * node] < 128);
  }

  invert() {
    this.show(this.shape, this.read().map((fixed) => !fixed));
  }

  // Reads an image as the SDK does: transparent parts are white paper, unless all that is drawn is light.
  async open(file) {
    const bitmap = await createImageBitmap(file);
    const shrink = Math.min(1, LONGEST_SIDE / Math.max(bitmap.width, bitmap.height));
    const [rows, columns] = [bitmap.height, bitmap.width].map((side) => Math.max(1, Math.round(side * shrink)));
    Object.assign(this.canvas, { height: rows, width: columns });
    this.context.drawImage(bitmap, 0, 0, columns, rows);
    const { data } = this.context.getImageData(0, 0, columns, rows);
    const grey = new Float32Array(rows * columns).map((_, n) => 0.299 * data[4 * n] + 0.587 * data[4 * n + 1] + 0.114 * data[4 * n + 2]);
    const paper = grey.some((value, n) => data[4 * n + 3] > 127 && value < 128) ? 255 : 0;
    const seen = grey.map((value, n) => paper + ((value - paper) * data[4 * n + 3]) / 255);
    const [low, high] = [Math.min, Math.max].map((pick) => seen.reduce((a, b) => pick(a, b)));
    const spread = high - low > 64 || (high > low && seen.every((value) => value === low || value === high));
    this.show([rows, columns], seen.map((value) => value < (spread ? (low + high) / 2 : 128)));
  }
}

export const unpack = ({ data }) => Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));

export function pack(shape, bytes) {
  let text = "";
  for (let start = 0; start < bytes.length; start += 8192) text += String.fromCharCode(...bytes.subarray(start, start + 8192));
  return { dtype: "bool", shape, data: btoa(text) };
}
