// Dragging blocks, and dropping one into a wire.

import { svg } from "../base/dom.js";
import { ask, blockNamed, edit, keyOf, selectedBlocks, state } from "../base/store.js";
import { blockElements, hold, overlay, place, wireElements } from "./drawing.js";
import { distanceToWire, elbow, pinOf } from "./geometry.js";
import { wireAt } from "./picking.js";
import { framing, pointOf } from "./viewport.js";

/** @import { Drag } from "../base/dragging.js" */
/** @import { End, Point, Wire } from "../base/types.js" */

/** Light the wire into which a block at this point would go, and give its input. @param {Point | null} point */
export function aimAtWire(point) {
  const target = (point && wireAt(point, 1.5)?.target) ?? null;
  for (const [key, element] of wireElements)
    element.classList.toggle("aimed", !!target && key === keyOf(target));
  return target;
}

/** @param {PointerEvent} press @returns {Drag} */
export function moveSelection(press) {
  const blocks = selectedBlocks();
  const names = new Set(blocks.map((block) => block.name));
  const [x0, y0] = pointOf(press);
  const release = hold();
  const { carried, loose } = affectedWires(names);
  const bands = loose.map((wire) => {
    wireElements.get(keyOf(wire.target))?.classList.add("loose");
    return {
      line: overlay.appendChild(svg("polyline", { class: "band" })),
      ends: [wire.source, wire.target],
    };
  });
  const canSplice =
    blocks.length === 1 &&
    !state.scene.wires.some(({ source, target }) => names.has(source[0]) || names.has(target[0]));
  let [dx, dy] = [0, 0];
  /** @type {End | null} */
  let into = null;
  /** @type {Promise<unknown>} */
  let sent = Promise.resolve();

  /** @param {End} end @param {string} side */
  const pinNow = ([name, portName], side) => {
    const block = blockNamed(name);
    const port = block?.ports.find((each) => each.name === portName && each.side === side);
    const moves = Number(names.has(name));
    return block && port && pinOf({ ...block, x: block.x + dx * moves, y: block.y + dy * moves }, port);
  };
  framing.isFitted = false;
  return {
    move(event) {
      const [x, y] = pointOf(event);
      [dx, dy] = [Math.round(x - x0), Math.round(y - y0)];
      for (const block of blocks) place(blockElements.get(block.name), block.x + dx, block.y + dy);
      for (const wire of carried) place(wireElements.get(keyOf(wire.target)), dx, dy);
      for (const { line, ends } of bands) {
        const [from, to] = [pinNow(ends[0], "out"), pinNow(ends[1], "in")];
        if (from && to) line.setAttribute("points", elbow(from, to));
      }
      if (canSplice) into = aimAtWire([blocks[0].x + dx, blocks[0].y + dy]);
    },
    drop() {
      if (!dx && !dy) return;
      // They can be picked up from here at once, before the server has routed their wires.
      for (const block of blocks) Object.assign(block, { x: block.x + dx, y: block.y + dy });
      sent = edit({ op: "move", blocks: [...names], dx, dy, into });
      sent.catch(() => ask("view")); // which puts them back
    },
    end() {
      aimAtWire(null);
      sent.finally(release);
    },
  };
}

/** Those that move whole, and those that stretch, with what branches from them. @param {Set<string>} names */
function affectedWires(names) {
  const { wires } = state.scene;
  const loose = wires.filter(
    (wire) => !wire.isTag && names.has(wire.source[0]) !== names.has(wire.target[0]),
  );
  for (const trunk of loose) {
    /** @param {Wire} wire */
    const branches = (wire) =>
      keyOf(wire.source) === keyOf(trunk.source) && !distanceToWire(wire.points[0], trunk);
    loose.push(...wires.filter((wire) => branches(wire) && !loose.includes(wire)));
  }
  return { loose, carried: wires.filter((wire) => names.has(wire.target[0]) && !loose.includes(wire)) };
}
