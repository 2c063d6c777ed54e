// An uploaded picture: a mask, or labels that each stand for a material, a terminal or any other brush.

import { Refusal, readFile } from "./api.js";
import { valueFor } from "./brushes.js";
import { $, make, number, select, showWarnings, swatch } from "./dom.js";

const ROLES = ["free", "material", "terminal", "fixed", "wall", "source"];
const HINTS = { material: "κ", terminal: "number", fixed: "u", source: "q" };
const MOST_LABELS = 24;

// {shape, values, dark, labels, shares, colours, warnings, maskWarnings}. One with too many values has no labels.
export let picture = null;

export async function readPicture(file) {
  const read = await readFile(file);
  if (read.shape.length === 3) throw new Refusal(`${file.name} is a volume. Open it under "Measure a scan".`);
  const hasLabels = read.labels?.length <= MOST_LABELS;
  const mask = await readFile(file, true).catch((error) => (hasLabels ? null : Promise.reject(error)));
  const { shape, labels, shares, colours, warnings } = read;
  const common = { shape, dark: mask?.values, maskWarnings: mask?.warnings };
  return hasLabels ? { ...common, values: read.values, labels, shares, colours, warnings } : common;
}

// `as` says what it holds. By default, one of more than two labels holds materials.
export function setPicture(next, as) {
  picture = next;
  $("picture-part").hidden = !picture;
  $("labels").replaceChildren();
  if (!picture) return;
  for (const option of $("picture-as").options) option.disabled = !(option.value === "mask" ? picture.dark : picture.labels);
  $("picture-as").value = as ?? (picture.dark && !(picture.labels?.length > 2) ? "mask" : "material");
  offerRoles();
}

// A row for each label. Among terminals, the label that covers the most is the space between them.
function offerRoles() {
  const [as, { labels, shares, colours }] = [$("picture-as").value, picture];
  const [largest, white] = [shares?.indexOf(Math.max(...shares)), Math.max(255, ...(labels ?? []))];
  const row = (label, index) => {
    const role = select(ROLES, { name: `label-${index}`, ariaLabel: `What label ${label} is` });
    const box = make("input", "", { name: `label-${index}-value`, ariaLabel: `Label ${colours?.[label] ?? label}` });
    role.value = as === "terminal" && index === largest ? "free" : as;
    if (role.value === "terminal") box.value = index + (index < largest);
    const name = make("span", [swatch(colours?.[label] ?? Array(3).fill((255 * label) / white)), colours?.[label] ?? number(label, 12)]);
    return make("div", [name, role, box, make("span", `${number(100 * shares[index], 3)}%`)]);
  };
  $("labels").replaceChildren(...(as === "mask" ? [] : labels.map(row)));
  const smooth = "It has too many shades to be materials or terminals. For those, save it as a PNG without smoothing.";
  showWarnings($("picture-warnings"), as === "mask" ? [...picture.maskWarnings, ...(labels ? [] : [smooth])] : picture.warnings);
}

export const pictureMask = () => (picture && $("picture-as").value === "mask" ? { shape: picture.shape, values: picture.dark } : null);

// What the rows say. While one is still being filled in, only a `strict` reading refuses it.
export function labelMarks(strict) {
  return [...$("labels").children].flatMap(({ children: [, role, box] }, index) => {
    Object.assign(box, { disabled: !HINTS[role.value], placeholder: HINTS[role.value] ?? "" });
    try {
      const value = valueFor(role.value, box);
      if (value === null && role.value === "terminal") throw new Refusal(`${box.ariaLabel}: needs its terminal's number.`, box.name);
      return role.value === "free" ? [] : [{ brush: role.value, value, tool: "label", label: picture.labels[index] }];
    } catch (error) {
      if (strict) throw error;
      // Any value that no real κ has gives it a colour of its own meanwhile.
      return [{ brush: "material", value: -1 - index, tool: "label", label: picture.labels[index], name: `${box.ariaLabel}: no value yet` }];
    }
  });
}

$("picture-as").onchange = offerRoles;
