// What lies at a point of the canvas.

import { state } from "../base/store.js";
import { boxOf, distanceToBox, distanceToWire, nearest, pinOf } from "./geometry.js";
import { inCells } from "./viewport.js";

/** @import { Block, Point, Port, Wire } from "../base/types.js" */
/** @typedef {{block: Block, port: Port}} Socket */

/** @returns {Socket[]} */
export const sockets = () =>
  state.scene.blocks.flatMap((block) => block.ports.map((port) => ({ block, port })));

/** @param {Point} point @param {Socket[]} among @param {number} reach */
export function socketAt([x, y], among, reach) {
  /** @param {Socket} socket */
  const distance = ({ block, port }) => {
    const { at } = pinOf(block, port);
    return Math.hypot(at[0] - x, at[1] - y);
  };
  return nearest(among, distance, reach);
}

/** @param {Point} point */
export const blockAt = (point) => state.scene.blocks.findLast((block) => !distanceToBox(point, boxOf(block)));

/** @param {Point} point */
export const wireAt = (point, reach = inCells(6)) =>
  nearest(state.scene.wires, (wire) => distanceToWire(point, wire), reach);

/** A port before its block, and that before a wire. @param {Point} point @returns {Partial<Socket> & {wire?: Wire}} */
export function pick(point) {
  const block = blockAt(point);
  return socketAt(point, sockets(), 0.9) ?? (block ? { block } : { wire: wireAt(point) });
}
