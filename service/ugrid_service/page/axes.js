// The axes of a picture, whose y runs down from the top, and the probes on it.

import { make, number, roundValues } from "./dom.js";

const PROBE_COLOURS = ["#d1342f", "#1f77b4", "#c77800", "#8e44ad", "#2c8c4a", "#7b5548"];
export const probeColour = (index) => PROBE_COLOURS[index % PROBE_COLOURS.length];

function placed(className, text, style) {
  const node = make("span", text, { className });
  Object.assign(node.style, style);
  return node;
}

// `layer` lies over the picture, within its frame. `probes` are points [x, y].
export function drawAxes(layer, [height, width], probes = []) {
  const share = (place, length) => `${(100 * place) / length}%`;
  const along = (length) => roundValues(0, length, Math.max(1, (5 * length) / Math.max(height, width)));
  layer.parentNode.style.setProperty("--aspect", width / height);
  layer.replaceChildren(
    ...along(width).map((x) => placed("x", number(x), { left: share(x, width) })),
    ...along(height).map((y) => placed("y", number(y), { top: share(y, height) })),
    ...probes.map(([x, y], index) => placed("probe", String(index + 1), { left: share(x, width), top: share(y, height), background: probeColour(index) })),
  );
}
