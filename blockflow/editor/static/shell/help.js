// The list of keys and gestures.

import { button, div, h, span } from "../base/dom.js";
import { dialog } from "../base/popups.js";
import { commands, spelled } from "./commands.js";

const GESTURES = [
  ["Insert a block", "Double-click the canvas or a wire"],
  ["Wire", "Drag from a port"],
  ["Branch a wire", "Drag from the wire"],
  ["Move or remove a wire", "Drag it off its input"],
  ["Splice a block in", "Drop it on a wire"],
  ["See a signal", "Rest on its wire, after a run"],
  ["Select several", "Drag a box, or Shift+click"],
  ["Nudge", "Arrow keys"],
  ["Pan", "Scroll, or drag with Space or the right button"],
  ["Zoom", "Pinch, or scroll with Ctrl"],
];

export function showHelp() {
  const keys = [...Object.values(commands), { label: "Paste", keys: ["Ctrl+V"] }].map(({ label, keys }) =>
    div("pair", span("", label), h("kbd", {}, spelled(keys[0]))),
  );
  const gestures = GESTURES.map(([aim, way]) => div("pair", span("", aim), span("muted", way)));
  const element = dialog(
    "Keys and gestures",
    div("columns", ...gestures),
    div("columns three", ...keys),
    div(
      "choices",
      button("Close", () => element.close()),
    ),
  );
  element.classList.add("wide");
}
