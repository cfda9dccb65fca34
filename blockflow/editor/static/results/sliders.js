// Sliders. Each rewrites one number within a field's text, and runs the diagram again.

import { inTurn } from "../base/api.js";
import { div, h, refill, span } from "../base/dom.js";
import { iconButton } from "../base/icons.js";
import { menu } from "../base/popups.js";
import { blockNamed, emit, on, state } from "../base/store.js";
import { valueAt } from "../forms/fields.js";
import { showTab } from "./dock.js";
import { keepGhost, requestRun, requestTuning, runs } from "./runs.js";

/** @import { Field } from "../base/types.js" */

/**
 * The `index`th number in the field at `path`, whose text is `fallback` while it is unset.
 * @typedef {{file: string, path: string[], index: number, fallback: string, isWhole: boolean, label: string}} Knob
 */

// A minus counts as the number's own, unless it follows something to subtract from.
const NUMBER = /(?:(?<![\w.)\]]\s*)-)?(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?(?!\w)/gi;

/** @type {Map<string, {knob: Knob, element: HTMLElement, update: () => void}>} */
const sliders = new Map();

/** @param {Pick<Knob, "path" | "fallback">} knob */
const textOf = ({ path, fallback }) => valueAt(path)?.text ?? fallback;

/** @param {Knob} knob */
const matchOf = (knob) => [...textOf(knob).matchAll(NUMBER)].at(knob.index);

/** Its block may have gone, or been swapped for a type without that parameter. @param {Knob} knob */
function isThere({ file, path: [section, name, key] }) {
  if (file !== state.at.file) return false;
  if (section !== "blocks") return true;
  const type = state.catalogue.types.find((each) => each.name === blockNamed(name)?.type);
  return !!type?.fields.some((field) => field.name === key);
}

/** Those in a field, and in the params that it names. @param {string[]} path @param {Field} field @returns {Knob[]} */
export function numbersOf(path, field) {
  /** @param {string[]} path @param {string} fallback */
  const within = (path, fallback) => {
    const name = path.slice(path.length > 1 ? 1 : 0).join(".");
    return [...textOf({ path, fallback }).matchAll(NUMBER)].map((_, index, all) => {
      const label = all.length > 1 ? `${name} #${index + 1}` : name;
      return { file: state.at.file, path, index, fallback, isWhole: field.isWhole, label };
    });
  };
  if (field.choices.length || ["text", "file"].includes(field.type) || String(path) === "name") return [];
  const words = new Set(valueAt(path)?.text.match(/[\p{L}_][\p{L}\w]*/gu));
  const params = Object.keys(state.scene.params).filter((name) => words.has(name));
  return [...within(path, field.default), ...params.flatMap((name) => within(["params", name], ""))];
}

/** Where the field has several numbers, ask which. @param {string[]} path @param {Field} field @param {MouseEvent} event */
export function offerSliders(path, field, event) {
  const knobs = numbersOf(path, field);
  const items = knobs
    .slice(0, 24)
    .map((knob) => ({ label: knob.label, hint: matchOf(knob)?.[0], act: () => add(knob) }));
  if (knobs.length === 1) add(knobs[0]);
  else menu(items, event.clientX, event.clientY);
}

/** @param {Knob} knob */
function add(knob) {
  const key = JSON.stringify([knob.file, knob.path, knob.index]);
  if (!sliders.has(key)) sliders.set(key, slider(knob, key));
  emit("sliders");
  if (!runs.wantsPlans) showTab("Scopes");
  if (!runs.finished && !runs.frame?.isBusy) inTurn(requestRun);
}

/** @param {Knob} knob @param {string} key */
function slider(knob, key) {
  const range = h("input", { type: "range", ariaLabel: knob.label });
  const [low, high] = ["Lowest", "Highest"].map((word) =>
    h("input", {
      className: "end",
      ariaLabel: `${word} ${knob.label}`,
      title: `${word} value`,
      inputMode: "decimal",
    }),
  );
  const shown = h("output");
  const remove = iconButton(
    "close",
    `Remove the slider for ${knob.label}`,
    () => sliders.delete(key) && emit("sliders"),
  );
  const element = div(
    "slider",
    div("line", span("name", knob.label), shown, remove),
    div("line", low, range, high),
  );
  let gesture = "";

  /** @param {number} from @param {number} to */
  const reach = (from, to) => {
    const step = 10 ** Math.floor(Math.log10((to - from) / 100));
    [low.value, high.value] = [from, to].map(String);
    Object.assign(range, { min: from, max: to, step: knob.isWhole ? 1 : step.toPrecision(1) });
  };
  /** @param {number} value */
  const around = (value) => {
    const far = Number((3 * Math.abs(value) || 1).toPrecision(2));
    reach(
      value > 0 ? Number(knob.isWhole) : knob.isWhole && !value ? 0 : -far,
      value < 0 ? 0 : Math.max(far, knob.isWhole ? 10 : 0),
    );
  };
  const update = () => {
    const match = isThere(knob) ? matchOf(knob) : undefined;
    const value = Number(match?.[0]);
    element.hidden = !match;
    if (!match || gesture) return;
    if (!range.max || value < Number(range.min) || value > Number(range.max)) around(value);
    range.value = shown.value = match[0];
  };
  low.onchange = high.onchange = () => {
    const [from, to] = [low, high].map((end) => Number(end.value));
    if (from < to && Number.isFinite(to - from)) reach(from, to);
    else reach(Number(range.min), Number(range.max));
  };
  range.oninput = () => {
    if (!gesture) keepGhost();
    gesture ||= crypto.randomUUID();
    shown.value = range.value;
    const [own, number] = [gesture, range.value];
    inTurn(async () => {
      const [text, match] = [textOf(knob), matchOf(knob)];
      if (!match) return;
      const changed = text.slice(0, match.index) + number + text.slice(match.index + match[0].length);
      await requestTuning(knob.path, changed, own);
    }, own);
  };
  range.onchange = () => {
    gesture = "";
  };
  return { knob, element, update };
}

export function sliderList() {
  const list = div("sliders");
  const hint = div("empty", "To tune a number, press the slider button beside its field.");
  on(["view", "sliders"], () => {
    const all = [...sliders.values()];
    refill(list, [...sliders.keys()], () => [...all.map((each) => each.element), hint]);
    for (const each of all) each.update();
    hint.hidden = all.some((each) => !each.element.hidden);
  });
  return list;
}
