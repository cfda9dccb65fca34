// Starting and stopping work on the server, and what has come of it.

import { inTurn, post } from "../base/api.js";
import { emit, state } from "../base/store.js";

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

/** Within a turn. */
export function requestRun() {
  return post("run", {
    at: state.at,
    work: { kind: "run", variant: state.at.variant, with_plans: runs.wantsPlans },
  });
}

/** @param {string[]} variants @param {number} seeds */
export const compare = (variants, seeds) =>
  inTurn(() => post("run", { at: state.at, work: { kind: "compare", variants, seeds } }));

/** @param {"pause" | "resume" | "stop"} action */
export const control = (action) => post("control", { order: { action } });
