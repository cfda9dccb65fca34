// Which part of the diagram the canvas shows.

import { byId, svg } from "../base/dom.js";
import { boxAround, boxOf, CELL, cornersOf, overlap } from "./geometry.js";

/** @import { Box, Point, Scene } from "../base/types.js" */

const [LEAST_ZOOM, MOST_ZOOM, MOST_FITTED, MARGIN] = [0.08, 4, 1.25, 44];

export const canvas = byId("canvas");
export const world = svg("g");
export const zoomLabel = document.createTextNode("");
const view = { x: 0, y: 0, zoom: 1 };

/** Until the user pans, zooms or places a block, the diagram stays fitted as the panes change size. */
export const framing = { isFitted: true };

/** @param {number} x @param {number} y @param {number} zoom */
function show(x, y, zoom) {
  Object.assign(view, { x, y, zoom });
  world.setAttribute("transform", `translate(${x} ${y}) scale(${zoom})`);
  const pitch = 2 * CELL * zoom * 2 ** Math.max(0, Math.ceil(Math.log2(0.7 / zoom)));
  canvas.style.backgroundSize = `${pitch}px ${pitch}px`;
  canvas.style.backgroundPosition = `${x - pitch / 2}px ${y - pitch / 2}px`;
  zoomLabel.data = `${Math.round(100 * zoom)}%`;
}

/** @param {{clientX: number, clientY: number}} event @returns {Point} */
export function pointOf({ clientX, clientY }) {
  const { left, top } = canvas.getBoundingClientRect();
  return [(clientX - left - view.x) / view.zoom / CELL, (clientY - top - view.y) / view.zoom / CELL];
}

/** @param {number} pixels */
export const inCells = (pixels) => pixels / view.zoom / CELL;

/** @returns {Box} */
export function visibleBox() {
  const { left, top, right, bottom } = canvas.getBoundingClientRect();
  return [...pointOf({ clientX: left, clientY: top }), ...pointOf({ clientX: right, clientY: bottom })];
}

/** @returns {Point} */
export function middle() {
  const [left, top, right, bottom] = visibleBox();
  return [(left + right) / 2, (top + bottom) / 2];
}

/** @param {number} dx @param {number} dy In pixels. */
export function pan(dx, dy) {
  framing.isFitted = false;
  show(view.x + dx, view.y + dy, view.zoom);
}

/** @param {number} factor @param {Point} about The point that stays. */
export function zoomBy(factor, [x, y] = middle()) {
  const zoom = Math.min(Math.max(view.zoom * factor, LEAST_ZOOM), MOST_ZOOM);
  framing.isFitted = false;
  show(view.x + x * CELL * (view.zoom - zoom), view.y + y * CELL * (view.zoom - zoom), zoom);
}

/** @param {Box} box @param {number} zoom */
function centre([left, top, right, bottom], zoom) {
  const pixels = (zoom * CELL) / 2;
  show(
    canvas.clientWidth / 2 - pixels * (left + right),
    canvas.clientHeight / 2 - pixels * (top + bottom),
    zoom,
  );
}

/** @param {Scene} scene */
const pointsOf = ({ blocks, wires }) => [
  ...blocks.flatMap((block) => cornersOf(boxOf(block))),
  ...wires.flatMap((wire) => wire.points),
];

let size = [0, 0];

/** A pane that opens must not cover a part of a diagram that was all in view. @param {Scene} scene */
export function followResize(scene) {
  const pixels = pointsOf(scene).map(([x, y]) => [
    view.x + x * CELL * view.zoom,
    view.y + y * CELL * view.zoom,
  ]);
  const isInView = () => pixels.every((point) => point.every((at, axis) => at >= 0 && at <= size[axis]));
  const wasInView = isInView();
  size = [canvas.clientWidth, canvas.clientHeight];
  if (framing.isFitted || (wasInView && !isInView())) fit(scene);
}

/** @param {Scene} scene */
export function fit(scene) {
  const points = pointsOf(scene);
  const box = boxAround(points.length ? points : cornersOf([0, 0, 80, 40]));
  const across = (canvas.clientWidth - 2.5 * MARGIN) / (box[2] - box[0]) / CELL;
  const down = (canvas.clientHeight - 2 * MARGIN) / (box[3] - box[1]) / CELL;
  centre(box, points.length ? Math.max(Math.min(across, down, MOST_FITTED), LEAST_ZOOM) : 1);
  framing.isFitted = true;
}

/** @param {Box} box */
export function reveal(box) {
  if (!overlap(box, visibleBox())) centre(box, view.zoom);
}
