// Finding a type of block, and inserting one: from the list, or by a search on the canvas.

import { byId, div, fill, h, placeAt, prose, refill, span } from "../base/dom.js";
import { track } from "../base/dragging.js";
import { popUp } from "../base/popups.js";
import { edit, on, state } from "../base/store.js";
import { boxOf, distanceToBox } from "../canvas/geometry.js";
import { aimAtWire } from "../canvas/moving.js";
import { canvas, framing, middle, pointOf } from "../canvas/viewport.js";

/** @import { BlockType, End, Point } from "../base/types.js" */

const CLEARANCE = 9;

/** Names that match come before descriptions that do. @param {string} query */
function search(query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  /** @param {BlockType} type */
  const rank = ({ name, family, summary }) => {
    const [own, joined, about] = [name, words.join(""), `${name} ${family} ${summary}`].map((s) =>
      s.toLowerCase(),
    );
    return [
      own === joined,
      own.startsWith(joined),
      own.includes(joined),
      words.every((word) => about.includes(word)),
    ].indexOf(true);
  };
  return state.catalogue.types.filter((type) => rank(type) >= 0).sort((a, b) => rank(a) - rank(b));
}

/** @param {BlockType} type @param {Point} point @param {End | null} into */
function insert(type, [x, y], into = null) {
  if (!into) framing.isFitted = false; // A splice may push blocks out of sight.
  canvas.focus();
  return edit({ op: "add", type: type.name, x: Math.round(x), y: Math.round(y), into });
}

/** The first on a spiral from the middle of the canvas. @returns {Point} */
function freePlace() {
  const [x, y] = middle();
  for (let turn = 0; ; turn += 0.5) {
    /** @type {Point} */
    const point = [x + 1.6 * turn * Math.cos(turn), y + 0.7 * turn * Math.sin(turn)];
    if (state.scene.blocks.every((block) => distanceToBox(point, boxOf(block)) > CLEARANCE)) return point;
  }
}

/** @param {BlockType} type */
const swatch = (type) => span(`swatch ${type.role}`);

/** @param {BlockType} type */
function entry(type) {
  const element = h("button", { className: "entry", title: type.brief }, swatch(type), type.name);
  element.onclick = (event) => event.detail || insert(type, freePlace()); // by the keyboard
  element.onpointerdown = (press) => {
    if (press.button) return;
    /** @param {PointerEvent} event */
    const over = (event) =>
      canvas.contains(document.elementFromPoint(event.clientX, event.clientY)) ? pointOf(event) : null;
    const begin = () => {
      const chip = document.body.appendChild(div("chip", swatch(type), type.name));
      return {
        /** @param {PointerEvent} event */
        move(event) {
          placeAt(chip, event.clientX + 10, event.clientY + 12);
          aimAtWire(over(event));
        },
        /** @param {PointerEvent} event */
        drop(event) {
          const point = over(event);
          if (point) insert(type, point, aimAtWire(point));
        },
        end() {
          chip.remove();
          aimAtWire(null);
        },
      };
    };
    track(press, begin, () => insert(type, freePlace()));
  };
  return element;
}

export function mountPalette() {
  const input = h("input", { type: "search", placeholder: "Search blocks", ariaLabel: "Search blocks" });
  const list = div("list");
  const show = () => {
    const types = search(input.value);
    const families = Map.groupBy(types, (type) => (input.value.trim() ? "Matches" : type.family));
    refill(list, [input.value, types.map((type) => type.name)], () => [
      ...[...families].flatMap(([family, members]) => [h("h3", {}, family), ...members.map(entry)]),
      !types.length && div("empty", "No block matches."),
    ]);
  };
  input.oninput = show;
  input.onkeydown = (event) => {
    const [best] = search(input.value);
    if (event.key === "Enter" && input.value && best) insert(best, freePlace());
  };
  fill(byId("palette"), input, list);
  on(["catalogue"], show);
}

/** @param {Point | null} point @param {End | null} into @param {{clientX: number, clientY: number}} near */
export function quickInsert(point, into, near) {
  const input = h("input", {
    placeholder: "Type a block's name",
    ariaLabel: "Block to insert",
    spellcheck: false,
  });
  const list = h("div", { className: "list", role: "listbox" });
  const popup = div("quick", input, list);
  let [types, index] = [search(""), 0];
  /** @param {BlockType} type */
  const choose = (type) => {
    popup.hidePopover();
    insert(type, point ?? freePlace(), into);
  };
  const show = () => {
    const rows = types.map((type, row) =>
      h(
        "div",
        { role: "option", ariaSelected: String(row === index), onclick: () => choose(type) },
        swatch(type),
        h("b", {}, type.name),
        span("muted", ...prose(type.brief)),
      ),
    );
    fill(list, ...rows, !rows.length && div("empty", "No block matches."));
    rows[index]?.scrollIntoView({ block: "nearest" });
  };
  input.oninput = () => {
    [types, index] = [search(input.value), 0];
    show();
  };
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter" && types[index]) choose(types[index]);
    else if (step) {
      event.preventDefault();
      index = Math.max(0, Math.min(index + step, types.length - 1));
      show();
    }
  };
  show();
  popUp(popup, near.clientX - 20, near.clientY - 20);
  input.focus();
}
