// The scene as SVG. Only the blocks and wires that have changed are drawn anew.

import { refill, svg, themed } from "../base/dom.js";
import { keyOf, state } from "../base/store.js";
import { CELL } from "./geometry.js";
import { world } from "./viewport.js";

/** @import { Block, Box, Port, Problem, Shape, Wire } from "../base/types.js" */

const [wireLayer, blockLayer] = [svg("g"), svg("g")];
/** For what a gesture shows. */
export const overlay = svg("g", { class: "overlay" });
world.append(wireLayer, blockLayer, overlay);

/** @type {Map<string, SVGElement>} */
export const blockElements = new Map();
/** @type {Map<string, SVGElement>} */
export const wireElements = new Map();

let holds = 0;

/** Keep a gesture's picture from being drawn over, until the function that this gives is called. */
export function hold() {
  holds += 1;
  return () => {
    holds -= 1;
    draw();
  };
}

export function draw() {
  if (holds) return;
  const { blocks, wires } = state.scene;
  overlay.replaceChildren();
  const blockGroups = groups(
    blockLayer,
    blockElements,
    "block",
    blocks.map((block) => block.name),
  );
  const wireGroups = groups(
    wireLayer,
    wireElements,
    "wire",
    wires.map((wire) => keyOf(wire.target)),
  );
  blocks.forEach((block, index) => {
    refill(blockGroups[index], [block.shapes, block.ports], () => blockParts(block));
    place(blockGroups[index], block.x, block.y);
  });
  wires.forEach((wire, index) => {
    refill(wireGroups[index], wire.shapes, () => wireParts(wire));
    wireGroups[index].removeAttribute("transform");
    wireGroups[index].classList.remove("loose");
  });
  mark();
}

/** @param {SVGElement | undefined} element @param {number} x @param {number} y */
export function place(element, x, y) {
  const transform = `translate(${x * CELL} ${y * CELL})`;
  if (element?.getAttribute("transform") !== transform) element?.setAttribute("transform", transform);
}

/** @param {string} name */
export const problemsOfBlock = (name) =>
  state.view.problems.filter(({ field }) => field[0] === "blocks" && field[1] === name);

/** @param {string} key */
export const problemsOfWire = (key) =>
  state.view.problems.filter(({ wires }) => wires.some((end) => keyOf(end) === key));

/** Show what is selected, what is faulty, and which ports have wires. */
export function mark() {
  /** @param {SVGElement} element @param {boolean} isSelected @param {Problem[]} problems */
  const setClasses = ({ classList }, isSelected, problems) => {
    classList.toggle("selected", isSelected);
    classList.toggle(
      "faulty",
      problems.some((problem) => problem.isError),
    );
    classList.toggle(
      "doubtful",
      problems.some((problem) => !problem.isError),
    );
  };
  const { blocks, wires } = state.selection;
  // An output that only tags read has no wire to show where it is.
  const wired = new Set(
    state.scene.wires.flatMap(({ source, target, isTag }) => [
      `in ${keyOf(target)}`,
      !isTag && `out ${keyOf(source)}`,
    ]),
  );
  for (const [name, element] of blockElements) setClasses(element, blocks.has(name), problemsOfBlock(name));
  for (const [key, element] of wireElements) setClasses(element, wires.has(key), problemsOfWire(key));
  for (const port of blockLayer.querySelectorAll(".port")) {
    port.classList.toggle("wired", wired.has(port.getAttribute("data-port") ?? ""));
  }
}

/** @param {Block} block @param {Port} port */
export const portKey = (block, port) => `${port.side} ${keyOf([block.name, port.name])}`;

/** @param {Box} box */
export const rectangle = ([left, top, right, bottom]) => ({
  x: left * CELL,
  y: top * CELL,
  width: (right - left) * CELL,
  height: (bottom - top) * CELL,
});

/**
 * A group for each key, and no others.
 * @param {SVGElement} layer @param {Map<string, SVGElement>} elements @param {string} kind @param {string[]} keys
 */
function groups(layer, elements, kind, keys) {
  const wanted = new Set(keys);
  for (const [key, element] of elements) {
    if (!wanted.has(key) && elements.delete(key)) element.remove();
  }
  return keys.map((key) => {
    const element = elements.get(key) ?? layer.appendChild(svg("g", { class: kind, [`data-${kind}`]: key }));
    elements.set(key, element);
    return element;
  });
}

/** @param {Shape} shape */
function shapeElement([tag, { fill, stroke, ...attributes }, text]) {
  const element = svg(tag, attributes, text);
  element.style.fill = fill === "none" ? fill : `var(--tint, ${themed(fill)})`;
  if (stroke) element.style.stroke = `var(--tint, ${themed(stroke)})`;
  return element;
}

/** @param {Block} block */
function blockParts(block) {
  const [left, top, right, bottom] = block.bounds;
  const ports = block.ports.map((port) =>
    svg("circle", {
      class: `port ${port.kind === "vector" ? "" : "object"} ${port.isRequired ? "required" : ""}`,
      "data-port": portKey(block, port),
      cx: port.x * CELL,
      cy: port.y * CELL,
      r: 3.2,
    }),
  );
  return [
    svg("rect", { class: "halo", rx: 6, ...rectangle([left - 0.4, top - 0.4, right + 0.4, bottom + 0.4]) }),
    ...block.shapes.map(shapeElement),
    ...ports,
    svg(
      "g",
      { class: "badge", transform: `translate(${right * CELL} ${top * CELL - 2})` },
      svg("circle", { r: 7 }),
      svg("text", { y: 4 }, "!"),
    ),
  ];
}

/** @param {Wire} wire */
function wireParts({ points, shapes }) {
  const way = points.flat().map((cells) => cells * CELL);
  return [svg("polyline", { class: "halo", points: way.join(" ") }), ...shapes.map(shapeElement)];
}
