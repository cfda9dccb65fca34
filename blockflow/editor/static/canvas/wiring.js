// Dragging a wire: from a port, off an input, or as a branch of another.

import { svg } from "../base/dom.js";
import { edit, keyOf, state } from "../base/store.js";
import { blockElements, hold, overlay, portKey, wireElements } from "./drawing.js";
import { CELL, elbow, pinOf } from "./geometry.js";
import { blockAt, socketAt, sockets } from "./picking.js";
import { canvas, pointOf } from "./viewport.js";

/** @import { Drag } from "../base/dragging.js" */
/** @import { End, Point, Port, Wire } from "../base/types.js" */
/** @import { Pin } from "./geometry.js" */
/** @import { Socket } from "./picking.js" */

/** @param {Socket} socket @returns {End} */
const endOf = ({ block, port }) => [block.name, port.name];

/** @param {Wire} wire */
const sourceOf = (wire) =>
  sockets().find((socket) => socket.port.side === "out" && keyOf(endOf(socket)) === keyOf(wire.source));

/** @param {Socket} socket */
const wireInto = (socket) =>
  socket.port.side === "in"
    ? state.scene.wires.find((wire) => keyOf(wire.target) === keyOf(endOf(socket)))
    : undefined;

/** @param {Port} a @param {Port} b */
const fits = (a, b) =>
  a.side !== b.side && a.kind === b.kind && (!a.width || !b.width || a.width === b.width);

/** From an input that has a wire, that wire's end is picked up. @param {Socket} socket */
export function wireFromPort(socket) {
  const wire = wireInto(socket);
  return dragWire((wire && sourceOf(wire)) ?? socket, wire?.target ?? null);
}

/** @param {Wire} wire @param {Point} point */
export function branchFrom(wire, point) {
  const source = sourceOf(wire);
  return source ? dragWire(source, null, { at: point, facing: [0, 0] }) : { move() {} };
}

/** @param {Socket} origin @param {End | null} instead @param {Pin} start @returns {Drag} */
function dragWire(origin, instead, start = pinOf(origin.block, origin.port)) {
  const release = hold();
  const fitting = [...sockets(), ...newInputs()].filter(({ port }) => fits(origin.port, port));
  const line = overlay.appendChild(svg("polyline", { class: "band live" }));
  const ring = overlay.appendChild(svg("circle", { class: "ring", r: 0 }));
  /** @type {Socket | undefined} */
  let aim;
  /** @type {Promise<unknown>} */
  let sent = Promise.resolve();
  light(fitting);
  if (instead) wireElements.get(keyOf(instead))?.classList.add("loose");
  return {
    move(event) {
      const point = pointOf(event);
      aim = socketAt(point, fitting, 1.4) ?? likeliest(origin, fitting.filter(isOn(point, origin)));
      /** @type {Pin} */
      const end = aim ? pinOf(aim.block, aim.port) : { at: point, facing: [0, 0] };
      line.setAttribute("points", elbow(start, end));
      const [cx, cy] = end.at.map((cells) => cells * CELL);
      for (const [name, value] of Object.entries({ cx, cy, r: aim ? 7 : 0 }))
        ring.setAttribute(name, `${value}`);
    },
    drop() {
      if (aim) {
        const [source, target] = (origin.port.side === "out" ? [origin, aim] : [aim, origin]).map(endOf);
        sent = edit({ op: "connect", source, target, instead });
      } else if (instead) sent = edit({ op: "remove", wires: [instead] });
    },
    end() {
      light(null);
      sent.finally(release);
    },
  };
}

/** @param {Point} point @param {Socket} origin @returns {(socket: Socket) => boolean} */
function isOn(point, origin) {
  const name = blockAt(point)?.name;
  return ({ block }) => block.name === name && name !== origin.block.name;
}

/** A wire that is dropped on a block takes a free port, by choice one named as its own. @param {Socket} origin @param {Socket[]} fitting */
function likeliest(origin, fitting) {
  const free = fitting.filter((socket) => !wireInto(socket));
  /** @param {string} name */
  const named = (name) => free.find(({ port }) => port.name === name);
  return named(origin.block.name) ?? named(origin.port.name) ?? free[0];
}

/** A scope always has room for one more, which the server names. @returns {Socket[]} */
function newInputs() {
  /** @type {Omit<Port, "x" | "y">} */
  const port = {
    name: "",
    side: "in",
    facing: [-1, 0],
    kind: "vector",
    width: null,
    isRequired: false,
    help: "",
  };
  return state.scene.blocks
    .filter((block) => block.takesAnyInput)
    .map((block) => ({ block, port: { ...port, x: block.bounds[0], y: block.bounds[3] - 0.6 } }));
}

/** @param {Socket[] | null} fitting */
function light(fitting) {
  const keys = new Set(fitting?.map(({ block, port }) => portKey(block, port)));
  const names = new Set(fitting?.map(({ block }) => block.name));
  canvas.classList.toggle("wiring", !!fitting);
  for (const [name, element] of blockElements) element.classList.toggle("fits", names.has(name));
  for (const port of canvas.querySelectorAll(".port")) {
    port.classList.toggle("fits", keys.has(port.getAttribute("data-port") ?? ""));
  }
}
