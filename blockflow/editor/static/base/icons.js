// Line icons on a grid of 16.

import { h, svg } from "./dom.js";

const PATHS = {
  undo: "M5.5 3 2.5 6l3 3M2.5 6h7a3.75 3.75 0 0 1 0 7.5H7",
  redo: "m10.5 3 3 3-3 3m3-3h-7a3.75 3.75 0 0 0 0 7.5H9",
  run: "M4.5 2.8v10.4L13 8z",
  pause: "M5.5 3v10m5-10v10",
  stop: "M4 4h8v8H4z",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  close: "m4 4 8 8m0-8-8 8",
  fit: "M2.5 6V2.5H6m4 0h3.5V6m0 4v3.5H10m-4 0H2.5V10",
  arrange: "M1.5 6h4v4h-4zm9-4h4v4h-4zm0 8h4v4h-4zm-5-2H8m2.5-4H8v8h2.5",
  text: "M5.5 4 1.5 8l4 4m5-8 4 4-4 4",
  theme: "M13.5 9.5a6 6 0 0 1-7-7 6 6 0 1 0 7 7z",
  help: "M8 1.5a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13zM6.2 6.3A1.8 1.8 0 1 1 8 8.2V9m0 2.3v.1",
  slider: "M1.5 8h3m4 0h6M6.5 6a2 2 0 1 0 0 4 2 2 0 0 0 0-4z",
  trash: "M2.5 4.5h11m-7.5 0v-2h4v2m-6 0 .5 9h7l.5-9",
  fold: "m4 6 4 4 4-4",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));

/** @param {IconName} name @param {string} label @param {(event: MouseEvent) => unknown} onclick */
export const iconButton = (name, label, onclick, title = label) =>
  h("button", { type: "button", className: "quiet", ariaLabel: label, title, onclick }, icon(name));
