// What floats over the page: messages, menus and dialogs.

import { button, byId, div, fill, h, placeAt, prose, span } from "./dom.js";

/** @import { Child } from "./dom.js" */

/** It takes the place of the one before. @param {string} message */
export function toast(message) {
  const element = div("toast", ...prose(message));
  element.onclick = () => element.remove();
  fill(byId("toasts"), element);
  setTimeout(() => element.remove(), 3000 + 50 * message.length);
}

/**
 * It goes at a click elsewhere, or with Escape.
 * @param {HTMLElement} element @param {number} x @param {number} y
 */
export function popUp(element, x, y) {
  element.popover = "auto";
  element.addEventListener("toggle", () => element.matches(":popover-open") || element.remove());
  document.body.append(element);
  element.showPopover();
  placeAt(element, x, y);
}

/** @param {{label: string, hint?: string, act: () => unknown}[]} items @param {number} x @param {number} y */
export function menu(items, x, y) {
  const buttons = items.map(({ label, hint, act }) => {
    const onclick = () => {
      element.hidePopover();
      act();
    };
    return h("button", { role: "menuitem", onclick }, span("", label), hint && h("kbd", {}, hint));
  });
  const element = h("div", { className: "menu", role: "menu" }, ...buttons);
  element.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const index = buttons.findIndex((each) => each.matches(":focus"));
    if (step) buttons.at((index + step) % buttons.length)?.focus();
    event.stopPropagation();
  };
  popUp(element, x, y);
  buttons[0]?.focus();
}

/** @param {string} title @param {Child[]} children */
export function dialog(title, ...children) {
  const element = h("dialog", { ariaLabel: title }, h("h2", {}, title), ...children);
  element.onclose = () => element.remove();
  document.body.append(element);
  element.showModal();
  return element;
}

/**
 * Ask for a name until `use` accepts it. What that throws is shown beside the field.
 * @param {{title: string, about: string, name: string, verb: string}} words
 * @param {(name: string) => Promise<unknown>} use
 */
export function askName({ title, about, name, verb }, use) {
  const input = h("input", { value: name, ariaLabel: "Name", spellcheck: false });
  const error = div("error");
  const choices = div(
    "choices",
    button("Cancel", () => element.close()),
    h("button", { className: "primary" }, verb),
  );
  const form = h("form", {}, h("p", {}, about), input, error, choices);
  const element = dialog(title, form);
  form.onsubmit = (event) => {
    event.preventDefault();
    use(input.value.trim()).then(
      () => element.close(),
      (refusal) => fill(error, refusal.message),
    );
  };
  input.select();
}
