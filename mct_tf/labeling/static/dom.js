// Names reach the page only as text nodes and attribute values, never as markup.

export const find = (selector) => document.querySelector(selector);
export const number = new Intl.NumberFormat("en").format;
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Moves only what is out of place, so that pictures do not flicker and the scroll position holds.
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  });
}

let hiding;
export function say(text, isError = false) {
  const message = Object.assign(find("#message"), { textContent: text, className: isError ? "error" : "", hidden: false });
  clearTimeout(hiding);
  hiding = setTimeout(() => (message.hidden = true), isError ? 8000 : 2500);
}

// Setting a property to the value that it has would still cost a new layout.
export function update(node, properties) {
  for (const [name, value] of Object.entries(properties)) if (node[name] !== value) node[name] = value;
}
