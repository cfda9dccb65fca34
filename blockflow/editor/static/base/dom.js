// Making elements. Text only ever goes in as text nodes, so nothing in a diagram can become markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Child[]} children
 */
export function h(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  fill(element, ...children);
  return /** @type {HTMLElementTagNameMap[Tag]} */ (element);
}

/** @param {string} className @param {Child[]} children */
export const div = (className, ...children) => h("div", { className }, ...children);

/** @param {string} className @param {Child[]} children */
export const span = (className, ...children) => h("span", { className }, ...children);

/** @param {string} tag @param {Record<string, string | number>} attributes @param {Child[]} children */
export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  fill(element, ...children);
  return element;
}

/** @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(.../** @type {(Node | string)[]} */ (children.filter(Boolean)));
}

/** @type {WeakMap<Element, string>} */
const drawnFrom = new WeakMap();

/**
 * Fill it only when `data` has changed, so that a button is not replaced in the middle of a click.
 * @param {Element} element @param {unknown} data @param {() => Child[]} children
 */
export function refill(element, data, children) {
  const key = JSON.stringify(data);
  if (drawnFrom.get(element) === key) return;
  drawnFrom.set(element, key);
  fill(element, ...children());
}

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} text @param {() => unknown} onclick */
export const button = (text, onclick, className = "") =>
  h("button", { type: "button", className, onclick: () => onclick() }, text);

/** Help in which `backticks` mark code. @param {string} text */
export const prose = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));

/**
 * A colour of the server's drawings and plots, for which the theme may have another.
 * @param {string} color
 */
export const themed = (color) => `var(--c-${color.replace("#", "")}, ${color})`;

/** Put a floating element at a point of the window, and keep it within. @param {HTMLElement} element */
export function placeAt(element, x = 0, y = 0) {
  element.style.left = `${Math.max(8, Math.min(x, innerWidth - element.offsetWidth - 8))}px`;
  element.style.top = `${Math.max(8, Math.min(y, innerHeight - element.offsetHeight - 8))}px`;
}
