// What shows when the pointer rests: a port's help, a block's problems, or a wire's signal.

import { post } from "../base/api.js";
import { div, fill, h, placeAt, prose, span } from "../base/dom.js";
import { blockNamed, keyOf, state } from "../base/store.js";
import { plot } from "../results/plots.js";
import { problemsOfBlock, problemsOfWire } from "./drawing.js";

/** @import { Child } from "../base/dom.js" */
/** @import { Port, Problem, Wire } from "../base/types.js" */

const DELAY_MS = 280;
const tip = document.body.appendChild(h("div", { className: "tip", role: "tooltip", hidden: true }));
const figureBox = div("plot");
/** @type {unknown} */
let subject;
let timer = 0;

export function hideTip() {
  clearTimeout(timer);
  subject = undefined;
  tip.hidden = true;
}

/** @param {ReturnType<typeof import("./picking.js").pick>} picked @param {PointerEvent} event */
export function hover({ block, port, wire }, { clientX, clientY }) {
  const own = port ?? block ?? wire;
  if (own === subject && !tip.hidden) return;
  hideTip();
  subject = own;
  timer = setTimeout(async () => {
    const children = wire
      ? await ofWire(wire)
      : port
        ? ofPort(port)
        : listed(problemsOfBlock(block?.name ?? ""));
    if (subject !== own || !children.length) return;
    fill(tip, ...children);
    tip.hidden = false;
    placeAt(tip, clientX + 14, clientY + 16);
  }, DELAY_MS);
}

/** @param {Port | undefined} port */
const carried = (port) =>
  !port
    ? ""
    : port.kind !== "vector"
      ? port.kind
      : port.width && port.width > 1
        ? `${port.width} entries`
        : "";

/** @param {Problem[]} problems */
const listed = (problems) =>
  problems.map((each) => div(each.isError ? "error" : "warning", ...prose(each.message)));

/** @param {Port} port */
function ofPort(port) {
  const notes = [
    port.side === "in" && !port.isRequired ? "optional input" : `${port.side}put`,
    carried(port),
  ];
  return [
    div("", h("b", {}, port.name), span("muted", ` ${notes.filter(Boolean).join(", ")}`)),
    div("", ...prose(port.help)),
  ];
}

/** @param {Wire} wire @returns {Promise<Child[]>} */
async function ofWire({ source, target }) {
  const port = blockNamed(source[0])?.ports.find(({ name, side }) => name === source[1] && side === "out");
  const inside = state.trail.map((step) => step.block);
  const isSignal = port?.kind === "vector";
  const figure = isSignal && (await post("signal", { output: source, inside })).figure;
  if (figure) await plot(figureBox, figure, { size: { width: 320, height: 150 } });
  return [
    div("", h("b", {}, `${keyOf(source)} → ${keyOf(target)}`), span("muted", ` ${carried(port)}`)),
    ...listed(problemsOfWire(keyOf(target))),
    figure ? figureBox : div("muted", isSignal ? "Run the diagram to see this signal." : port?.help),
  ];
}
