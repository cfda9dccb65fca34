// How far the latest run or comparison has come.

import { h, span } from "../base/dom.js";
import { on } from "../base/store.js";
import { isOutOfDate, runs } from "./runs.js";

/** @import { Frame } from "../base/types.js" */

const QUIET_MS = 500; // A slider's runs are over sooner, and would only make this flicker.
const WORDS = {
  starting: "Starting",
  running: "Running",
  paused: "Paused",
  stopped: "Stopped",
  done: "Done",
  failed: "Failed",
};

/** A run that has given way to a newer one was not stopped by the user. @param {Frame} frame */
const stateOf = ({ state, isBusy }) =>
  isBusy && state !== "starting" && state !== "paused" ? "running" : state;

/** @param {Frame} frame */
function noteOn(frame) {
  if (frame.state === "starting") return "a first run may compile for 20 seconds";
  return !frame.isBusy && isOutOfDate() ? "the diagram has changed since" : frame.time;
}

export function runStatus() {
  const [status, progress] = [span("status"), h("progress", { hidden: true })];
  let timer = 0;
  /** @param {Frame} frame */
  const show = (frame) => {
    status.textContent = [WORDS[stateOf(frame)], noteOn(frame)].filter(Boolean).join(" · ");
    progress.hidden = !frame.isBusy;
    if (frame.progress) progress.value = frame.progress;
    else progress.removeAttribute("value");
  };
  on(["run", "view"], () => {
    const { frame } = runs;
    if (!frame) return;
    Object.assign(status.dataset, { state: stateOf(frame), job: frame.job });
    clearTimeout(timer);
    if (frame.state === "starting" && progress.hidden) timer = setTimeout(show, QUIET_MS, frame);
    else show(frame);
  });
  return [progress, status];
}
