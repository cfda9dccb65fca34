// Blocks go through the system's clipboard as YAML.

import { inTurn, post } from "../base/api.js";
import { edit, request, selectedBlocks, state } from "../base/store.js";
import { pointer } from "../canvas/canvas.js";

/** @import { Point } from "../base/types.js" */

/** The last copy, for as long as the browser's clipboard does not have it. @type {Promise<string> | null} */
let held = null;

/** @returns {Promise<string>} */
function selectionAsText() {
  const blocks = selectedBlocks().map((block) => block.name);
  return inTurn(async () => (await post("copy", { at: state.at, blocks })).text).then(String);
}

export function copy() {
  const text = selectionAsText();
  // Safari takes only what is promised during the key press itself.
  const item = new ClipboardItem({
    "text/plain": text.then((yaml) => new Blob([yaml], { type: "text/plain" })),
  });
  held = text;
  navigator.clipboard.write([item]).then(
    () => {
      if (held === text) held = null;
    },
    () => {},
  );
}

/** @param {string | undefined} text @param {Point | null} at */
export async function paste(text, at = pointer.at) {
  const yaml = await (held ?? text ?? navigator.clipboard.readText().catch(() => ""));
  await edit({ op: "paste", text: yaml, at: at?.map(Math.round) ?? null });
}

export function duplicate() {
  const text = selectionAsText();
  return inTurn(async () => request("edit", { edit: { op: "paste", text: await text } }));
}
