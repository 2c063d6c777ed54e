// Problems to start from. `controls` are values of the form's controls, by their names or ids.

const disc = (brush, value, x, y, radius) => ({ brush, value, tool: "disc", points: [[x, y], [x + radius, y]] });
const probe = (x, y) => ({ brush: "probe", points: [[x, y]] });
const sides = (kind, numbers = {}, names = ["x-", "x+", "y-", "y+"]) =>
  Object.fromEntries(names.flatMap((side) => [[`sides.${side}`, kind], ...Object.entries(numbers).map(([part, value]) => [`sides.${side}.${part}`, value])]));

export const EXAMPLES = {
  "cooled plate": {
    controls: { width: 0.6, conductivity: 52, alpha: 52, ...sides("film", { h: 750, ambient: 0 }), ...sides("value", { value: 100 }, ["y+"]), "sides.x-": "insulated" },
    marks: [probe(1, 0.8)],
  },
  "quenched bar": {
    controls: {
      ...{ width: 0.1, height: 0.1, conductivity: 45, alpha: 45, ...sides("film", { h: 2000, ambient: 20 }) },
      ...{ "in-time": true, times: 300, initial_values: 850, capacity: 3.6e6 },
    },
    marks: [probe(0.5, 0.5), probe(0.05, 0.05)],
  },
  "three electrodes": {
    controls: { ...sides("insulated"), "terminal-1": "value", "terminal-1-value": 1, "terminal-2": "value" },
    marks: [disc("terminal", 1, 0.2, 0.3, 0.06), disc("terminal", 2, 0.8, 0.7, 0.06), disc("terminal", 3, 0.45, 0.6, 0.12)],
  },
};
