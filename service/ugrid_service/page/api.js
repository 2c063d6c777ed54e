// Calls to the service. The API key stays in this tab's session storage, and travels only in a header.

import { fromFrame, fromNpy } from "./grids.js";

export class Refusal extends Error {
  constructor(message, key, status) {
    super(message);
    Object.assign(this, { key, status });
  }
}

export const hasKey = () => Boolean(sessionStorage.getItem("key"));
export const setKey = (key) => sessionStorage.setItem("key", key.trim().replace(/[^ -~]/g, "?"));

export async function call(path, { headers = {}, ...options } = {}) {
  if (hasKey()) headers.Authorization = `Bearer ${sessionStorage.getItem("key")}`;
  let response;
  try {
    response = await fetch(path, { headers, ...options });
  } catch {
    throw new Refusal("The service does not answer. Check that it is running.");
  }
  if (response.ok) return response;
  const document = await response.json().catch(() => ({ detail: `HTTP ${response.status}` }));
  throw new Refusal(document.detail, document.key, response.status);
}

export const getJson = async (path, options) => (await call(path, options)).json();
export const getGrid = async (path) => fromNpy(await (await call(path)).arrayBuffer());

// The service reads a file, so that it means here what it means to the command.
export async function readFile(file, asMask = false) {
  const options = { method: "POST", headers: { "Content-Type": "application/octet-stream" }, body: file };
  const response = await call(`read?name=${encodeURIComponent(file.name)}&mask=${asMask}`, options);
  return fromFrame(await response.arrayBuffer());
}

// Queues a problem, which is JSON text or a frame.
export const submit = (body) =>
  getJson("solve", { method: "POST", headers: { "Content-Type": body.type ?? "application/json", Prefer: "respond-async" }, body });
export const cancel = (id) => call(`jobs/${id}/cancel`, { method: "POST" });

// EventSource cannot send a header, so the stream is read by hand.
export async function* events(id) {
  for (let last = 0; ; await new Promise((resolve) => setTimeout(resolve, 500))) {
    const response = await call(`jobs/${id}/events`, { headers: { "Last-Event-ID": last } });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = ""; ; ) {
      const { value, done } = await reader.read().catch(() => ({ done: true }));
      if (done) break;
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      for (const line of lines.filter((text) => text.startsWith("data:"))) {
        const event = JSON.parse(line.slice(5));
        last = event.id;
        yield event;
        if (["succeeded", "failed", "cancelled"].includes(event.status)) return;
      }
    }
  }
}
