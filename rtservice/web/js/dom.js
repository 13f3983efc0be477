// Names and markers come from outside, so they only ever reach the page as text nodes.

export const byId = (id) => document.getElementById(id);

/** `el("p.soft", {hidden: true}, "text", child)`: the properties may be left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(node, children.shift());
  node.append(...children.flat());
  return node;
}

export function button(label, onclick, selector = "button") {
  return el(selector, { type: "button", onclick }, label);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Shows the node with this text, or hides it if there is none. */
export function say(node, text) {
  setText(node, text || "");
  node.hidden = !text;
}

const filledWith = new WeakMap();

/** Rebuilds the children only when `data` has changed, so that clicks, focus and selections survive. */
export function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (filledWith.get(node) === key) return;
  filledWith.set(node, key);
  node.replaceChildren(...[build(data)].flat());
}
