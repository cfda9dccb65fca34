// Every command, with its keys. The toolbar, the menus and the help are made from this one table.

import { inTurn } from "../base/api.js";
import { byId } from "../base/dom.js";
import { iconButton } from "../base/icons.js";
import { askName } from "../base/popups.js";
import { ask, edit, on, select, selectedBlocks, selectedWires, showTrail, state } from "../base/store.js";
import { pointer } from "../canvas/canvas.js";
import { canvas, fit, framing, zoomBy } from "../canvas/viewport.js";
import { quickInsert } from "../forms/palette.js";
import { toggleText } from "../forms/text_pane.js";
import { showTab } from "../results/dock.js";
import { control, keepGhost, requestRun, runs } from "../results/runs.js";
import { copy, duplicate, paste } from "./clipboard.js";
import { showHelp } from "./help.js";

/** @import { IconName } from "../base/icons.js" */
/** @import { Point } from "../base/types.js" */

/**
 * @typedef {object} Command
 * @property {string} label
 * @property {string[]} keys With Ctrl for ⌘ too.
 * @property {() => unknown} act
 * @property {() => boolean} [applies]
 * @property {boolean} [whileTyping] Its keys work in a field too.
 */

const names = () => selectedBlocks().map((block) => block.name);
const hasBlocks = () => names().length > 0;
const isBusy = () => !!runs.frame?.isBusy;
const remove = () =>
  edit({ op: "remove", blocks: names(), wires: selectedWires().map((wire) => wire.target) });

export const commands = /** @satisfies {Record<string, Command>} */ ({
  save: { label: "Save", keys: ["Ctrl+S"], whileTyping: true, act: save },
  undo: { label: "Undo", keys: ["Ctrl+Z"], whileTyping: true, act: () => travel("undo") },
  redo: { label: "Redo", keys: ["Ctrl+Shift+Z", "Ctrl+Y"], whileTyping: true, act: () => travel("redo") },
  run: { label: "Run", keys: ["Ctrl+Enter"], whileTyping: true, act: run },
  stop: { label: "Stop", keys: ["Ctrl+."], whileTyping: true, applies: isBusy, act: () => control("stop") },
  text: { label: "Show or hide the text", keys: ["Ctrl+E"], whileTyping: true, act: () => toggleText() },
  insert: { label: "Insert a block", keys: ["/"], act: () => insertAt(pointer.at) },
  all: {
    label: "Select all",
    keys: ["Ctrl+A"],
    act: () => select(state.scene.blocks.map((block) => block.name)),
  },
  open: {
    label: "Open subsystem",
    keys: ["Enter"],
    applies: () => names().length === 1 && !!selectedBlocks()[0].file,
    act: open,
  },
  back: { label: "Deselect, or leave the subsystem", keys: ["Escape"], act: back },
  rename: { label: "Rename", keys: ["F2"], applies: () => names().length === 1, act: rename },
  flip: {
    label: "Flip",
    keys: ["F", "Ctrl+I"],
    applies: hasBlocks,
    act: () => edit({ op: "move", blocks: names(), flip: true }),
  },
  cut: { label: "Cut", keys: ["Ctrl+X"], applies: hasBlocks, act: () => [copy(), remove()] },
  copy: {
    label: "Copy",
    keys: ["Ctrl+C"],
    applies: () => hasBlocks() && !getSelection()?.toString(),
    act: copy,
  },
  duplicate: { label: "Duplicate", keys: ["Ctrl+D"], applies: hasBlocks, act: duplicate },
  group: { label: "Make a subsystem", keys: ["Ctrl+G"], applies: hasBlocks, act: group },
  remove: {
    label: "Delete",
    keys: ["Delete", "Backspace"],
    applies: () => hasBlocks() || selectedWires().length > 0,
    act: remove,
  },
  arrange: { label: "Arrange", keys: ["A"], act: arrange },
  fit: { label: "Fit to the window", keys: ["0"], act: () => fit(state.scene) },
  zoomIn: { label: "Zoom in", keys: ["+", "="], act: () => zoomBy(1.25) },
  zoomOut: { label: "Zoom out", keys: ["-"], act: () => zoomBy(0.8) },
  help: { label: "Keys and gestures", keys: ["?"], act: () => showHelp() },
});

/** @typedef {keyof typeof commands} Name */

/** @param {Command} command */
export const applies = (command) => command.applies?.() ?? true;

/** @param {string} keys */
export const spelled = (keys) => (/Mac/.test(navigator.platform) ? keys.replace("Ctrl+", "⌘") : keys);

/** @param {Name} name @param {IconName} icon */
export function commandButton(name, icon) {
  /** @type {Command} */
  const command = commands[name];
  const element = iconButton(
    icon,
    command.label,
    command.act,
    `${command.label} (${spelled(command.keys[0])})`,
  );
  on(["run", "view"], () => command.applies && element.toggleAttribute("disabled", !applies(command)));
  return element;
}

/** For a right click. @param {boolean} isOnSelection @param {Point} point */
export function menuItems(isOnSelection, point) {
  /** @type {Command[]} */
  const offered = isOnSelection
    ? [
        commands.open,
        commands.rename,
        commands.flip,
        commands.cut,
        commands.copy,
        commands.duplicate,
        commands.group,
        commands.remove,
      ]
    : [
        { ...commands.insert, act: () => insertAt(point) },
        { label: "Paste", keys: ["Ctrl+V"], act: () => paste(undefined, point) },
        ...[commands.all, commands.arrange, commands.fit],
      ];
  return offered.filter(applies).map(({ label, keys, act }) => ({ label, act, hint: spelled(keys[0]) }));
}

export function listenForKeys() {
  const isTyping = () => !!document.activeElement?.matches("input, textarea, select");
  const isCovered = () => document.querySelector("dialog, :popover-open") || state.view.gallery;
  addEventListener("keydown", (event) => {
    const [key, focus] = [keysOf(event), document.activeElement];
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    /** @type {Command | undefined} */
    const command = Object.values(commands).find(({ keys }) => keys.includes(key));
    if (isCovered()) return;
    if (key === "Escape" && isTyping()) return canvas.focus();
    if (key === "Enter" && focus?.matches("button, summary")) return;
    // What is typed in an input is no edit yet, so the browser undoes it.
    const isDraft = focus?.matches("#name, :is(.adder, [type=search]):not(:placeholder-shown)");
    if (isDraft && (command === commands.undo || command === commands.redo)) return;
    if (command && applies(command) && (command.whileTyping || !isTyping())) {
      event.preventDefault();
      command.act();
    } else if (step && hasBlocks() && !isTyping()) {
      const [dx, dy] = step.map((cells) => cells * (event.shiftKey ? 5 : 1));
      event.preventDefault();
      framing.isFitted = false;
      edit({ op: "move", blocks: names(), dx, dy });
    }
  });
  addEventListener(
    "paste",
    (event) => isTyping() || isCovered() || paste(event.clipboardData?.getData("text/plain")),
  );
}

/** Shift counts only with Ctrl, since many keyboards need it for + and /. @param {KeyboardEvent} event */
function keysOf({ key, ctrlKey, metaKey, shiftKey, altKey }) {
  const own = key?.length === 1 ? key.toUpperCase() : key;
  return `${altKey ? "Alt+" : ""}${ctrlKey || metaKey ? `Ctrl+${shiftKey ? "Shift+" : ""}` : ""}${own}`;
}

/** The field that has the focus is told, so that it gives up what was typed. @param {"undo" | "redo"} way */
function travel(way) {
  document.activeElement?.dispatchEvent(new Event("history"));
  return ask(way);
}

/** A field is left for a moment, so that what is in it counts. */
function save() {
  const focus = /** @type {HTMLElement | null} */ (document.activeElement);
  focus?.blur();
  focus?.focus({ preventScroll: true });
  return ask("save");
}

function run() {
  if (runs.frame?.state === "paused") return control("resume");
  return inTurn(async () => {
    if (state.view.problems.some((problem) => problem.isError)) return showTab("Problems");
    showTab(runs.wantsPlans ? "Plan" : "Scopes");
    keepGhost();
    await requestRun();
  });
}

/** @param {Point | null} point */
function insertAt(point) {
  const { left, top, width } = canvas.getBoundingClientRect();
  quickInsert(point, null, { clientX: left + width / 2 - 180, clientY: top + 60 });
}

function open() {
  const [{ name, file }] = selectedBlocks();
  return showTrail([...state.trail, { block: name, file: file ?? "" }]);
}

function back() {
  if (hasBlocks() || selectedWires().length) select();
  else if (state.trail.length) showTrail(state.trail.slice(0, -1));
}

function rename() {
  const input = /** @type {HTMLInputElement} */ (byId("name"));
  input.focus();
  input.select();
}

function group() {
  const about = "The selected blocks move to a new file of this name, beside the diagram.";
  const blocks = names();
  askName({ title: "Make a subsystem", about, name: "subsystem", verb: "Make" }, (name) =>
    edit({ op: "group", blocks, name }),
  );
}

function arrange() {
  framing.isFitted = true;
  return edit({ op: "arrange" });
}
