// Shows an error in the view that is open, and marks the control at fault.

import { hasKey } from "./api.js";
import { $ } from "./dom.js";

export function clearErrors() {
  $("error").hidden = $("scan-error").hidden = true;
  for (const control of document.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
}

export function showError(error) {
  const [form, own] = $("problem").hidden ? [$("scan-form"), $("scan-error")] : [$("problem"), $("error")];
  const box = error.status === 401 ? $("key-error") : own;
  $("key-form").hidden = error.status !== 401;
  box.textContent = error.status === 401 ? "That key was not accepted." : error.message;
  box.hidden = error.status === 401 && !hasKey();
  form.elements[error.key]?.setAttribute?.("aria-invalid", "true");
  box.scrollIntoView({ block: "nearest" });
}

// An event's handler, whose errors are shown.
export const guarded = (action) => (event) => {
  if (event?.type === "submit" || event?.type === "drop") event.preventDefault();
  return new Promise((resolve) => resolve(action(event))).catch(showError);
};
