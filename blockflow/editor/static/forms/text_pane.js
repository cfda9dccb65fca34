// The file's text beside the canvas: a transparent text area over its coloured lines.

import { inTurn } from "../base/api.js";
import { byId, div, fill, h, refill } from "../base/dom.js";
import { grip } from "../base/dragging.js";
import { isInText, on, request, select, selectedBlocks, state } from "../base/store.js";
import { boxOf } from "../canvas/geometry.js";
import { reveal } from "../canvas/viewport.js";
import { colored } from "./yaml_colors.js";

const PAUSE_MS = 1000; // after which typing is a new step to undo

const pane = byId("text");
const area = h("textarea", { spellcheck: false, wrap: "off", ariaLabel: "Text of the diagram" });
const lines = h("div", { className: "lines", ariaHidden: "true" });
const note = div("note");
/** The text that the area last had from the server, or gave it. */
let agreed = "";
let [gesture, lastTyped] = ["", 0];

/** What has been typed, if the server does not have it. */
export const unsentText = () => (area.value === agreed ? null : area.value);

export function toggleText(isShown = !!pane.hidden) {
  pane.hidden = !isShown;
  byId("toolbar").querySelector(".text")?.setAttribute("aria-pressed", String(isShown));
  paint();
  scrollTo(selectedBlocks()[0]?.lines?.[0]);
}

/** @param {number} line */
export function goToLine(line) {
  const start = area.value.split("\n", line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  toggleText(true);
  area.setSelectionRange(start, start);
  area.focus({ preventScroll: true });
  scrollTo(line);
}

export function mountTextPane() {
  fill(pane, grip(pane, "width"), div("scroller", div("page", lines, area)), note);
  area.oninput = send;
  area.onkeydown = indent;
  area.onkeyup = area.onclick = followCaret;
  on(["view"], () => {
    if (unsentText() === null) adopt(state.view.text);
    paint();
  });
  on(
    ["view", "selection"],
    () => document.activeElement === area || scrollTo(selectedBlocks()[0]?.lines?.[0]),
  );
  on(["selection"], paint);
  on(["connection"], () => state.isConnected && unsentText() !== null && send());
}

/** The caret goes to the end of what has changed, as after an undo. @param {string} text */
function adopt(text) {
  const old = area.value;
  let tail = 0;
  if (text === old) return;
  while (tail < Math.min(old.length, text.length) && old.at(-1 - tail) === text.at(-1 - tail)) tail += 1;
  area.value = text;
  agreed = area.value;
  area.setSelectionRange(text.length - tail, text.length - tail);
}

function send() {
  if (performance.now() > lastTyped + PAUSE_MS || !gesture) gesture = crypto.randomUUID();
  lastTyped = performance.now();
  paint();
  inTurn(async () => {
    const text = area.value;
    await request("write", { text, replaces: agreed, gesture });
    agreed = text;
  }, "text");
}

/** Tab indents, and Enter keeps the indentation. @param {KeyboardEvent} event */
function indent(event) {
  const { value, selectionStart: start, selectionEnd: end } = area;
  const first = value.slice(0, start).lastIndexOf("\n") + 1;
  const before = value.slice(first, start);
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (event.key === "Enter") {
    area.setRangeText(`\n${before.match(/^ */)}${before.endsWith(":") ? "  " : ""}`, start, end, "end");
  } else if (event.key !== "Tab") return;
  else if (start === end && !event.shiftKey) area.setRangeText("  ", start, end, "end");
  else {
    const shifted = value.slice(first, end).replace(/^( {0,2})(?=.)/gm, event.shiftKey ? "" : "  $1");
    area.setRangeText(shifted, first, end, start === end ? "end" : "select");
  }
  event.preventDefault();
  send();
  scrollTo(caretLine());
}

const caretLine = () => area.value.slice(0, area.selectionStart).split("\n").length;

function followCaret() {
  const line = caretLine();
  const block = state.scene.blocks.find(({ lines }) => lines && lines[0] <= line && line <= lines[1]);
  select(block ? [block.name] : []);
  if (block) reveal(boxOf(block));
}

/** @param {number | undefined} line */
function scrollTo(line) {
  const [row, scroller] = [line && lines.children[line - 1], pane.querySelector(".scroller")];
  if (!row || !scroller) return;
  const [own, room] = [row.getBoundingClientRect(), scroller.getBoundingClientRect()];
  if (own.top < room.top || own.bottom > room.bottom - 16)
    scroller.scrollTop += own.top - room.top - room.height / 3;
}

function paint() {
  if (pane.hidden) return;
  const texts = area.value.split("\n");
  const problems = state.view.problems.filter(isInText);
  const chosen = state.view.scene
    ? selectedBlocks().flatMap((block) => (block.lines ? [block.lines] : []))
    : [];
  while (lines.children.length > texts.length) lines.lastElementChild?.remove();
  texts.forEach((text, index) => {
    const [row, line] = [lines.children[index] ?? lines.appendChild(div("")), index + 1];
    refill(row, text, () => colored(text));
    row.classList.toggle(
      "selected",
      chosen.some(([first, last]) => first <= line && line <= last),
    );
    row.classList.toggle(
      "faulty",
      problems.some((problem) => problem.isError && problem.line === line),
    );
  });
  const problem =
    problems.find(({ line }) => line === caretLine()) ?? problems.find(({ isError }) => isError);
  fill(
    note,
    problem && div(problem.isError ? "error" : "warning", `Line ${problem.line}: ${problem.message}`),
  );
}
