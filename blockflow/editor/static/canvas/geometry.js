// Places on the canvas, in cells of its grid.

/** @import { Block, Box, Point, Port, Wire } from "../base/types.js" */

/** Pixels to a cell, as in the server's shapes. */
export const CELL = 10;

/** @param {Block} block @returns {Box} */
export const boxOf = ({ x, y, bounds: [left, top, right, bottom] }) => [
  x + left,
  y + top,
  x + right,
  y + bottom,
];

/** @param {Point[]} points @returns {Box} */
export function boxAround(points) {
  const xs = points.map(([x]) => x);
  const ys = points.map(([, y]) => y);
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}

/** @param {Box} box @returns {Point[]} */
export const cornersOf = ([left, top, right, bottom]) => [
  [left, top],
  [right, bottom],
];

/** @param {Box} a @param {Box} b */
export const overlap = (a, b) => a[0] <= b[2] && b[0] <= a[2] && a[1] <= b[3] && b[1] <= a[3];

/** @param {Point} point @param {Box} box */
export const distanceToBox = ([x, y], [left, top, right, bottom]) =>
  Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));

/** Each stretch is level or upright, and so is its own box. @param {Point} point @param {Wire} wire */
export const distanceToWire = (point, { points }) =>
  Math.min(...points.slice(1).map((end, index) => distanceToBox(point, boxAround([points[index], end]))));

/** @template T @param {T[]} items @param {(item: T) => number} distance @param {number} reach */
export function nearest(items, distance, reach) {
  const distances = items.map(distance);
  const least = Math.min(...distances);
  return least <= reach ? items[distances.indexOf(least)] : undefined;
}

/** @typedef {{at: Point, facing: Point}} Pin */

/** @param {Block} block @param {Port} port @returns {Pin} */
export const pinOf = (block, port) => ({ at: [block.x + port.x, block.y + port.y], facing: port.facing });

/** A plain right-angled way, for a wire that the server has yet to route. @param {Pin} from @param {Pin} to */
export function elbow(from, to) {
  const [[x0, y0], [x1, y1]] = [from, to].map(({ at, facing }) => [
    at[0] + 2 * facing[0],
    at[1] + 2 * facing[1],
  ]);
  const isAhead = (x1 - x0) * from.facing[0] >= -2 && (x0 - x1) * to.facing[0] >= -2;
  const [x, y] = [(x0 + x1) / 2, Math.abs(y1 - y0) < 6 ? Math.max(y0, y1) + 6 : (y0 + y1) / 2];
  const turns = isAhead ? [x, y0, x, y1] : [x0, y0, x0, y, x1, y, x1, y1];
  return [...from.at, ...turns, ...to.at].map((cells) => cells * CELL).join(" ");
}
