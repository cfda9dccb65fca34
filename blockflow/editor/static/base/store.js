// What the page knows. The server holds the diagram, and answers each change with a whole new view of it.

import { inTurn, post } from "./api.js";

/** @import { Block, Catalogue, End, Problem, Scene, View } from "./types.js" */
/** @typedef {"view" | "catalogue" | "selection" | "run" | "sliders" | "theme" | "connection"} Topic */

const at = { file: "", variant: /** @type {string | null} */ (null) };
/** @type {Scene} */
const NOTHING = { blocks: [], wires: [], settings: {}, params: {}, variants: [], variant: null, types: [] };
/** @type {View} */
const first = await post("view", { at });

export const state = {
  /** The file and the variant that are looked at. */
  at,
  /** The subsystems that were opened to get there. @type {{block: string, file: string}[]} */
  trail: [],
  view: first,
  /** The last that could be read. */
  scene: first.scene ?? NOTHING,
  /** @type {Catalogue} */
  catalogue: await post("catalogue", { at }),
  /** Blocks by name, and wires by `keyOf` their inputs. */
  selection: {
    blocks: /** @type {Set<string>} */ (new Set()),
    wires: /** @type {Set<string>} */ (new Set()),
  },
  isConnected: true,
};

const events = new EventTarget();

/** @param {Topic[]} topics @param {() => void} listener */
export function on(topics, listener) {
  for (const topic of topics) events.addEventListener(topic, listener);
}

/** @param {Topic} topic */
export const emit = (topic) => events.dispatchEvent(new Event(topic));

/** @param {End} end */
export const keyOf = (end) => end.filter(Boolean).join(".");

/** @param {string} name @returns {Block | undefined} */
export const blockNamed = (name) => state.scene.blocks.find((block) => block.name === name);

export const selectedBlocks = () => state.scene.blocks.filter(({ name }) => state.selection.blocks.has(name));

export const selectedWires = () =>
  state.scene.wires.filter(({ target }) => state.selection.wires.has(keyOf(target)));

/** Whether its line is one of the text that is shown. @param {Problem} problem */
export const isInText = ({ file, line }) => line !== null && file === (state.view.file || state.view.diagram);

/** @param {Iterable<string>} blocks @param {Iterable<string>} wires */
export function select(blocks = [], wires = []) {
  state.selection = { blocks: new Set(blocks), wires: new Set(wires) };
  emit("selection");
}

export async function reloadCatalogue() {
  state.catalogue = await post("catalogue", { at: state.at });
  emit("catalogue");
}

/** Within a turn: make a request that is answered with a view. @param {string} name */
export async function request(name, values = {}, at = state.at) {
  /** @type {View} */
  const view = await post(name, { at, ...values });
  const offer = () => String([state.view.file, state.scene.types]);
  const before = offer();
  state.view = view;
  state.scene = view.scene ?? state.scene;
  state.at = { file: view.file, variant: view.scene ? view.scene.variant : at.variant };
  state.trail = state.trail.slice(0, state.trail.findLastIndex(({ file }) => file === view.file) + 1);
  if (view.selection) state.selection = { blocks: new Set(view.selection), wires: new Set() };
  if (offer() !== before) await reloadCatalogue();
  emit("view");
}

/** @param {string} name */
export const ask = (name, values = {}) => inTurn(() => request(name, values));

/**
 * One of editing/edits.py. Those with the same `gesture` are undone as one.
 * @param {{op: string} & Record<string, unknown>} change
 */
export const edit = (change, gesture = "") =>
  inTurn(() => request("edit", { edit: change, gesture: gesture || null }), gesture);

/** @param {string | null} variant */
export const showVariant = (variant) => inTurn(() => request("view", {}, { ...state.at, variant }));

/** Go into a subsystem, or back out. @param {typeof state.trail} trail */
export const showTrail = (trail) =>
  inTurn(() => {
    state.trail = trail;
    select();
    return request("view", {}, { ...state.at, file: trail.at(-1)?.file ?? "" });
  });
