// Starting and stopping work on the server, and what has come of it.

import { inTurn, post } from "../base/api.js";
import { emit, on, request, state } from "../base/store.js";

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

/** The diagram as the latest job had it. A comparison is of no one variant. */
const begun = {
  /** @type {Record<string, string> | null} */
  meanings: null,
  /** @type {string | null | undefined} */
  variant: undefined,
};

// A subsystem that is first opened after the run is still as the run had it.
on(["view"], () => {
  begun.meanings &&= { ...state.view.meanings, ...begun.meanings };
});

export function isOutOfDate() {
  const { meanings, variant } = begun;
  if (!meanings) return false;
  const isOtherVariant = variant !== undefined && variant !== state.at.variant;
  return isOtherVariant || Object.entries(state.view.meanings).some(([file, now]) => meanings[file] !== now);
}

/** @param {{kind: string, variant?: string | null} & Record<string, unknown>} work */
function begin(work) {
  Object.assign(begun, { meanings: state.view.meanings, variant: work.variant });
  return post("run", { at: state.at, work });
}

const oneRun = () => ({ kind: "run", variant: state.at.variant, with_plans: runs.wantsPlans });

/** Within a turn. */
export const requestRun = () => begin(oneRun());

/** Within a turn: set a field, and run. @param {string[]} path @param {string} text @param {string} gesture */
export async function requestTuning(path, text, gesture) {
  begun.meanings = null;
  await request("tune", { edit: { op: "set", path, text }, gesture, work: oneRun() });
  Object.assign(begun, { meanings: state.view.meanings, variant: state.at.variant });
}

/** @param {string[]} variants @param {number} seeds */
export const compare = (variants, seeds) => inTurn(() => begin({ kind: "compare", variants, seeds }));

/** @param {"pause" | "resume" | "stop"} action */
export const control = (action) => post("control", { order: { action } });
