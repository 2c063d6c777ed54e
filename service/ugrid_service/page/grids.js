// Arrays, as {shape, values}, and their forms on the wire.

const TYPES = { bool: Uint8Array, uint8: Uint8Array, int16: Int16Array, uint16: Uint16Array, int32: Int32Array, float32: Float32Array, float64: Float64Array };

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

// A frame is "UGR1", the length of a JSON header, that header padded to 64 bytes, and the arrays. These have one.
export function fromFrame(buffer) {
  const start = 8 + new DataView(buffer).getUint32(4, true);
  const { keys, arrays } = JSON.parse(new TextDecoder().decode(buffer.slice(8, start)));
  return { ...keys, shape: arrays.values.shape, values: new TYPES[arrays.values.dtype](buffer, start) };
}

export function toFrame(keys, name, { shape, values }) {
  const text = JSON.stringify({ keys, arrays: { [name]: { dtype: "bool", shape } } });
  const header = text.padEnd(Math.ceil((text.length + 8) / 64) * 64 - 8);
  return new Blob(["UGR1", new Uint32Array([header.length]), header, values], { type: "application/x-ugrid" });
}

// The values on another 2D grid. With `keepThin`, an entry takes the largest that it covers, so that no line is lost.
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
