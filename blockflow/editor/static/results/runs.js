// Starting and stopping work on the server, and what has come of it.

import { inTurn, post } from "../base/api.js";
import { emit, request, state } from "../base/store.js";

/** @import { Frame } from "../base/types.js" */

export const runs = {
  /** The latest of any job. @type {Frame | null} */
  frame: null,
  /** The latest of a run that has something to show. @type {Frame | null} */
  shown: null,
  /** The last run that came to its end. @type {Frame | null} */
  finished: null,
  /** @type {Frame | null} */
  ghost: null,
  /** @type {Frame | null} */
  comparison: null,
  /** Plans take time to gather, so that is done only while they are looked at. */
  wantsPlans: false,
};

/** @param {Frame} frame */
export function takeFrame(frame) {
  runs.frame = frame;
  if (frame.kind === "compare") runs.comparison = frame;
  else if (frame.figures || frame.error) runs.shown = frame;
  if (frame.kind === "run" && frame.state === "done") runs.finished = frame;
  emit("run");
}

/** Keep the last whole run to draw behind those that follow. */
export function keepGhost() {
  runs.ghost = runs.finished;
}

/** All that the open file says, but for positions. */
function meaning() {
  const { blocks, wires, settings, params, variant } = state.scene;
  const parts = blocks.map(({ name, type, values }) => [name, type, values]);
  return JSON.stringify([
    parts,
    wires.map(({ source, target }) => [source, target].join()).sort(),
    settings,
    params,
    variant,
  ]);
}

let begun = { file: "", meaning: "" };

export const isOutOfDate = () =>
  !!begun.meaning && begun.file === state.at.file && begun.meaning !== meaning();

/** @param {object} work */
function begin(work) {
  begun = { file: state.at.file, meaning: meaning() };
  return post("run", { at: state.at, work });
}

const oneRun = () => ({ kind: "run", variant: state.at.variant, with_plans: runs.wantsPlans });

/** Within a turn. */
export const requestRun = () => begin(oneRun());

/** Within a turn: set a field, and run. @param {string[]} path @param {string} text @param {string} gesture */
export async function requestTuning(path, text, gesture) {
  begun.meaning = "";
  await request("tune", { edit: { op: "set", path, text }, gesture, work: oneRun() });
  begun = { file: state.at.file, meaning: meaning() };
}

/** @param {string[]} variants @param {number} seeds */
export const compare = (variants, seeds) => inTurn(() => begin({ kind: "compare", variants, seeds }));

/** @param {"pause" | "resume" | "stop"} action */
export const control = (action) => post("control", { order: { action } });
