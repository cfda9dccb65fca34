// The canvas: which gesture a press begins.

import { button, div, fill, h, span, svg } from "../base/dom.js";
import { track } from "../base/dragging.js";
import { menu } from "../base/popups.js";
import { keyOf, on, select, state } from "../base/store.js";
import { quickInsert } from "../forms/palette.js";
import { goToLine } from "../forms/text_pane.js";
import { showTab } from "../results/dock.js";
import { commandButton, commands, menuItems } from "../shell/commands.js";
import { draw, mark, overlay, rectangle } from "./drawing.js";
import { boxAround, boxOf, overlap } from "./geometry.js";
import { moveSelection } from "./moving.js";
import { pick } from "./picking.js";
import { hideTip, hover } from "./tips.js";
import { canvas, fit, followResize, framing, pan, pointOf, world, zoomBy, zoomLabel } from "./viewport.js";
import { branchFrom, wireFromPort } from "./wiring.js";

/** @import { Drag } from "../base/dragging.js" */
/** @import { Point } from "../base/types.js" */

/** Where the pointer is, while it is over the canvas. @type {{at: Point | null}} */
export const pointer = { at: null };
let isSpaceDown = false;

export function mountCanvas() {
  const sheet = svg("svg", { class: "sheet" }, world);
  const hint = div("hint", h("b", {}, "Double-click to insert a block"), "or drag one from the list.");
  const tools = div(
    "tools",
    commandButton("zoomOut", "minus"),
    span("zoom", zoomLabel),
    commandButton("zoomIn", "plus"),
    commandButton("fit", "fit"),
    commandButton("arrange", "arrange"),
  );
  const mend = button("Show the place", () => goToLine(state.view.problems[0]?.line ?? 1));
  const waiting = div("waiting", "The text cannot be read, so the canvas waits.", mend);
  fill(canvas, sheet, hint, waiting, tools);
  sheet.onpointerdown = press;
  sheet.ondblclick = doubleClick;
  sheet.oncontextmenu = (event) => event.preventDefault();
  sheet.onpointermove = (event) => {
    pointer.at = pointOf(event);
    if (event.buttons) return;
    const picked = pick(pointer.at);
    sheet.style.cursor = picked.port ? "crosshair" : picked.block ? "move" : picked.wire ? "pointer" : "";
    hover(picked, event);
  };
  sheet.onpointerleave = () => {
    pointer.at = null;
    hideTip();
  };
  sheet.addEventListener("wheel", wheel, { passive: false });
  for (const type of /** @type {const} */ (["keydown", "keyup"])) {
    addEventListener(type, (event) => {
      if (event.key === " ") isSpaceDown = type === "keydown";
      hideTip();
    });
  }
  /** @type {string | undefined} */
  let shown;
  on(["view"], () => {
    const { view, scene, at } = state;
    const looking = `${at.file} ${!!view.gallery}`;
    draw();
    hint.hidden = scene.blocks.length > 0 || !view.scene;
    waiting.hidden = !!view.scene;
    canvas.classList.toggle("stale", !view.scene);
    if (looking !== shown || framing.isFitted) fit(scene);
    shown = looking;
  });
  on(["selection"], mark);
  new ResizeObserver(() => followResize(state.scene)).observe(canvas);
}

/** @param {PointerEvent} event */
function press(event) {
  const point = pointOf(event);
  const { block, port, wire } = pick(point);
  const adds = event.shiftKey || event.ctrlKey || event.metaKey;
  const { blocks, wires } = state.selection;
  const choose = () => select(block ? [block.name] : [], wire ? [keyOf(wire.target)] : []);
  const toggle = () => select(toggled(blocks, block?.name), toggled(wires, wire && keyOf(wire.target)));
  const isChosen = block ? blocks.has(block.name) : !!wire && wires.has(keyOf(wire.target));
  const click = adds ? toggle : choose;
  hideTip();
  canvas.focus(); // now, so that a field is left before its form is
  if (event.button === 2) {
    track(
      event,
      () => panning(event),
      () => {
        if (!isChosen) choose();
        // After this release, which would otherwise dismiss it.
        setTimeout(() => menu(menuItems(!!(block || wire), point), event.clientX, event.clientY));
      },
    );
  } else if (event.button === 1 || isSpaceDown) track(event, () => panning(event));
  else if (block && port) track(event, () => wireFromPort({ block, port }), click);
  else if (wire) track(event, () => branchFrom(wire, point), click);
  else if (block) {
    const begin = () => {
      if (!isChosen) click();
      return moveSelection(event);
    };
    track(event, begin, click);
  } else track(event, () => boxSelection(point, adds ? [...blocks] : []), click);
}

/** @param {Set<string>} keys @param {string | undefined} key */
const toggled = (keys, key) =>
  !key ? keys : keys.has(key) ? [...keys].filter((each) => each !== key) : [...keys, key];

/** @param {MouseEvent} event */
function doubleClick(event) {
  const point = pointOf(event);
  const { block, wire } = pick(point);
  if (!block) quickInsert(point, wire?.target ?? null, event);
  else if (block.file) commands.open.act();
  else if (block.takesAnyInput) showTab("Scopes");
  else commands.rename.act();
}

/** A pinch comes as a wheel with Ctrl. @param {WheelEvent} event */
function wheel(event) {
  const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 16 : 1));
  event.preventDefault();
  hideTip();
  if (event.ctrlKey || event.metaKey)
    zoomBy(Math.exp(-Math.max(-25, Math.min(dy, 25)) / 130), pointOf(event));
  else if (event.shiftKey && !dx) pan(-dy, 0);
  else pan(-dx, -dy);
}

/** @param {PointerEvent} last @returns {Drag} */
const panning = (last) => ({
  move(event) {
    pan(event.clientX - last.clientX, event.clientY - last.clientY);
    last = event;
  },
});

/** @param {Point} start @param {string[]} kept @returns {Drag} */
function boxSelection(start, kept) {
  let frame = overlay.appendChild(svg("rect"));
  return {
    move(event) {
      const box = boxAround([start, pointOf(event)]);
      const within = state.scene.blocks.filter((block) => overlap(box, boxOf(block)));
      frame.remove();
      frame = overlay.appendChild(svg("rect", { class: "marquee", ...rectangle(box) }));
      select([...kept, ...within.map((block) => block.name)]);
    },
    end: () => frame.remove(),
  };
}
