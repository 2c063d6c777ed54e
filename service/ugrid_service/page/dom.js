// Text only ever reaches the page through textContent, so none of it can become markup.

export const $ = (id) => document.getElementById(id);

export function make(name, content = "", properties = {}) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...[content].flat());
  return node;
}

export function download(blob, name) {
  const link = make("a", "", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
