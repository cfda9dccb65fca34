// What needs the user's attention: code to trust, a file that changed twice, a refusal, a server that is gone.

import { isIdle, Refusal, Unreachable } from "../base/api.js";
import { button, byId, div, h, prose, refill, span } from "../base/dom.js";
import { dialog, toast } from "../base/popups.js";
import { ask, on, state } from "../base/store.js";
import { unsentText } from "../forms/text_pane.js";

/** @import { View } from "../base/types.js" */

export function mountAlerts() {
  on(["view"], showBanners);
  whileTrue(() => state.isConnected && state.view.conflict, conflictDialog);
  whileTrue(() => !state.isConnected, endedDialog);
  addEventListener("unhandledrejection", (event) => {
    if (!(event.reason instanceof Refusal || event.reason instanceof Unreachable)) return;
    event.preventDefault();
    toast(event.reason.message);
  });
  // The server keeps every edit that has reached it, saved or not.
  addEventListener("beforeunload", (event) => (isIdle() && unsentText() === null) || event.preventDefault());
}

function showBanners() {
  const { untrusted, notice } = state.view;
  const files = untrusted.map((file) => `\`${file}\``).join(", ");
  const code = `This diagram uses code in ${files}, which has not been run. It could do anything that you can.`;
  refill(byId("banners"), [untrusted, notice], () => [
    untrusted.length > 0 &&
      div(
        "banner",
        span("", ...prose(code)),
        button("Trust this code", () => ask("trust", { files: untrusted })),
      ),
    notice && div("banner", span("", notice)),
  ]);
}

/**
 * Keep a dialog open for as long as there is cause.
 * @template T @param {() => T | null | false} cause @param {(cause: T) => HTMLDialogElement} open
 */
function whileTrue(cause, open) {
  /** @type {HTMLDialogElement | undefined} */
  let element;
  let shown = "";
  on(["view", "connection"], () => {
    const now = cause();
    if (JSON.stringify(now) === shown && element?.isConnected) return;
    shown = JSON.stringify(now);
    element?.close();
    element = now ? open(now) : undefined;
    element?.setAttribute("closedby", "none");
  });
}

/** @param {NonNullable<View["conflict"]>} conflict */
function conflictDialog({ file, diff }) {
  const lines = diff.map((line) =>
    div({ "+": "mine", "-": "theirs" }[line[0]] ?? "muted", line.startsWith("@@") ? "⋯" : line),
  );
  /** @param {string} label @param {boolean} keeps_mine */
  const choice = (label, keeps_mine) => button(label, () => ask("resolve", { file, keeps_mine }));
  const element = dialog(
    `${file} was changed by another program`,
    h("p", {}, "You have edits here that are not saved. Whichever version you give up, Undo brings it back."),
    div("legend", span("theirs", "− on the disk"), span("mine", "+ in the editor")),
    h("pre", { className: "diff", tabIndex: 0, autofocus: true }, ...lines),
    div("choices", choice("Use the disk's version", false), choice("Keep my version", true)),
  );
  element.classList.add("wide");
  return element;
}

function endedDialog() {
  const unsent = unsentText();
  const command = h("code", {}, `blockflow edit ${state.view.diagram}`);
  return dialog(
    "The editor has ended",
    h(
      "p",
      {},
      state.view.isUnsaved ? "Your unsaved edits are kept beside the diagram. " : "",
      "To go on, run ",
      command,
      " again.",
    ),
    unsent !== null && h("p", {}, "Your last keystrokes did not reach it. Here is the text with them:"),
    unsent !== null && h("textarea", { value: unsent, readOnly: true, rows: 10 }),
  );
}
