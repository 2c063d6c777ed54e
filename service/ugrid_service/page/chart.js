// The residual history on a logarithmic axis.

const [LEFT, RIGHT, TOP, BOTTOM] = [52, 410, 10, 148];

function element(name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

export function drawResiduals(svg, history) {
  const logs = history.map((value) => Math.log10(Math.max(value, 1e-17)));
  const [high, low] = [Math.ceil(Math.max(0, ...logs) - 1e-9), Math.floor(Math.min(-8, ...logs))];
  const last = Math.max(history.length - 1, 5);
  const x = (iteration) => LEFT + ((RIGHT - LEFT) * iteration) / last;
  const y = (log) => TOP + ((BOTTOM - TOP) * (high - log)) / (high - low);
  svg.replaceChildren();
  for (let log = high; log >= low; log -= Math.ceil((high - low) / 5)) {
    svg.append(element("line", { x1: LEFT, x2: RIGHT, y1: y(log), y2: y(log) }));
    svg.append(element("text", { x: LEFT - 8, y: y(log) + 4, "text-anchor": "end" }, log ? `1e${log}` : "1"));
  }
  for (let iteration = 0; iteration <= last; iteration += Math.ceil(last / 10)) {
    svg.append(element("text", { x: x(iteration), y: BOTTOM + 17, "text-anchor": "middle" }, iteration));
  }
  svg.append(element("polyline", { points: logs.map((log, iteration) => `${x(iteration)},${y(log)}`).join(" ") }));
  logs.forEach((log, iteration) => svg.append(element("circle", { cx: x(iteration), cy: y(log), r: last > 40 ? 1.5 : 3 })));
}
