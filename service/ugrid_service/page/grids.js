// 2D arrays, as {shape: [rows, columns], values}, and their forms on the wire.

const TYPES = { bool: Uint8Array, uint8: Uint8Array, float32: Float32Array, float64: Float64Array };

export function unpack({ dtype, shape, data }) {
  return { shape, values: new TYPES[dtype](Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0)).buffer) };
}

export function pack(shape, values) {
  const bytes = new Uint8Array(values.buffer);
  let text = "";
  for (let start = 0; start < bytes.length; start += 8192) text += String.fromCharCode(...bytes.subarray(start, start + 8192));
  return { dtype: values instanceof Uint8Array ? "bool" : "float64", shape, data: btoa(text) };
}

export function fromNpy(buffer) {
  const start = 10 + new DataView(buffer).getUint16(8, true);
  const header = new TextDecoder().decode(buffer.slice(10, start));
  const shape = header.match(/\((\d+), (\d+)\)/).slice(1).map(Number);
  return { shape, values: new (header.includes("f8") ? Float64Array : Uint8Array)(buffer, start) };
}

// The values on another grid. With `keepThin`, an entry takes the largest that it covers, so that no line is lost.
export function resample({ shape: [rows, columns], values }, [newRows, newColumns], keepThin = false) {
  const out = new Float64Array(newRows * newColumns);
  const cover = (index, from, to) => {
    const middle = Math.floor(((index + 0.5) * from) / to);
    return keepThin && from > to ? [Math.floor((index * from) / to), Math.floor(((index + 1) * from) / to)] : [middle, middle + 1];
  };
  const spans = Array.from({ length: newColumns }, (_, column) => cover(column, columns, newColumns));
  for (let row = 0; row < newRows; row++) {
    const [top, bottom] = cover(row, rows, newRows);
    spans.forEach(([left, right], column) => {
      let most = -Infinity;
      for (let y = top; y < bottom; y++) for (let x = left; x < right; x++) most = Math.max(most, values[y * columns + x]);
      out[row * newColumns + column] = most;
    });
  }
  return out;
}

// Reads an image as the SDK does: dark is true, and transparent parts are white paper, unless all that is drawn is light.
export async function maskFromImage(file) {
  const bitmap = await createImageBitmap(file);
  const { width, height } = bitmap;
  const context = new OffscreenCanvas(width, height).getContext("2d");
  context.drawImage(bitmap, 0, 0);
  const { data } = context.getImageData(0, 0, width, height);
  const grey = new Float32Array(width * height).map((_, n) => 0.299 * data[4 * n] + 0.587 * data[4 * n + 1] + 0.114 * data[4 * n + 2]);
  const paper = grey.some((value, n) => data[4 * n + 3] > 127 && value < 128) ? 255 : 0;
  const seen = grey.map((value, n) => paper + ((value - paper) * data[4 * n + 3]) / 255);
  const [low, high] = [Math.min, Math.max].map((pick) => seen.reduce((a, b) => pick(a, b)));
  const spread = high - low > 64 || (high > low && seen.every((value) => value === low || value === high));
  return { shape: [height, width], values: Uint8Array.from(seen, (value) => value < (spread ? (low + high) / 2 : 128)) };
}
