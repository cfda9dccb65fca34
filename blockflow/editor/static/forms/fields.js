// The rows of a form. Each edits the diagram as it is typed in, and shows what the check finds there.

import { inTurn, Refusal } from "../base/api.js";
import { div, fill, h, prose, refill } from "../base/dom.js";
import { iconButton } from "../base/icons.js";
import { blockNamed, edit, state } from "../base/store.js";
import { numbersOf, offerSliders } from "../results/sliders.js";

/** @import { Field, Problem, Value, Values } from "../base/types.js" */

/** `update` follows the diagram, and gives the problems that it shows. @typedef {{element: HTMLElement, update: () => Problem[]}} Row */

const LONG = 18; // characters, past which a value goes beneath its name

/** Explains the field that has the pointer or the focus. */
export const helpBox = div("help");

/** @param {string[]} path Such as ["dt"], ["params", "Q"] or ["blocks", "plant", "constants", "mass"]. */
export function valueAt(path) {
  const { settings, params } = state.scene;
  /** @type {Values} */
  const sections = { ...settings, params: { text: "", entries: params } };
  const isOfBlock = path[0] === "blocks";
  /** @type {Value | undefined} */
  let value = { text: "", entries: isOfBlock ? (blockNamed(path[1])?.values ?? null) : sections };
  for (const key of path.slice(isOfBlock ? 2 : 0)) {
    value = value?.entries && Object.hasOwn(value.entries, key) ? value.entries[key] : undefined;
  }
  return value;
}

/** One that nothing declares, such as a param. @param {string} name @returns {Field} */
export const plainField = (name, help = "") => ({
  name,
  help,
  type: "",
  default: "",
  choices: [],
  isWhole: false,
  isMapping: false,
});

/** @param {string[]} path */
const problemsUnder = (path) =>
  state.view.problems.filter(({ field }) => path.every((key, index) => field[index] === key));

/** @param {Problem[]} problems */
export const messages = (problems) =>
  problems.map(({ isError, message }) => div(isError ? "error" : "warning", ...prose(message)));

/** @param {string[]} path @param {Field} field @returns {Row} */
export function fieldRow(path, field) {
  const value = valueAt(path);
  const row =
    field.isMapping && (!value || value.entries) ? mappingRow(path, field) : valueRow(path, field, false);
  const explain = () =>
    fill(helpBox, div("", h("b", {}, field.name), h("i", {}, ` ${field.type}`)), ...prose(field.help));
  row.element.addEventListener("focusin", explain);
  row.element.addEventListener("pointerenter", explain);
  return row;
}

/** @param {string[]} path @param {Field} field @param {boolean} isEntry @returns {Row} */
function valueRow(path, field, isEntry) {
  const id = `field:${path.join(".")}`;
  const input = field.choices.length
    ? h("select", { id })
    : h("textarea", { id, rows: 1, placeholder: field.default, spellcheck: false });
  const slide = iconButton(
    "slider",
    `Slider for ${field.name}`,
    (event) => offerSliders(path, field, event),
    "Tune with a slider",
  );
  const remove =
    isEntry && iconButton("close", `Remove ${field.name}`, () => edit({ op: "set", path, text: "" }));
  const notes = div("notes");
  const label = h("label", { htmlFor: id, title: field.name }, field.name);
  const element = div("row", label, div("value", input, slide, remove), notes);
  // `typed` is kept while the field is being typed in, and for as long as the server refuses it.
  let [gesture, refusal, typed] = ["", "", false];

  const send = () => {
    gesture ||= crypto.randomUUID();
    /** @param {string} message */
    const settle = (message) => {
      refusal = message;
      update();
    };
    edit({ op: "set", path, text: input.value }, gesture).then(
      () => settle(""),
      (error) => settle(error instanceof Refusal ? error.message : "This was not stored."),
    );
  };
  // A field that is blank on the way to its next value must keep its place in the file.
  input.oninput = () => {
    typed = true;
    if (input.value.trim() || field.choices.length) send();
  };
  const leave = () => {
    if (typed && !input.value.trim() && !isEntry) send();
    [gesture, typed] = ["", false];
  };
  input.onblur = () => {
    leave();
    inTurn(async () => update());
  };
  input.onkeydown = (event) => {
    if (event.key === "Enter" && !field.choices.length) event.preventDefault();
    if (event.key === "Enter") leave();
  };
  input.addEventListener("history", () => {
    [gesture, refusal, typed] = ["", "", false];
  });
  slide.classList.add("slide");

  function update() {
    const text = valueAt(path)?.text ?? "";
    const problems = problemsUnder(path);
    if (field.choices.length) {
      const choices = [...new Set([...field.choices, text])].filter(Boolean);
      const unset = h("option", { value: "" }, field.default ? `${field.default} (default)` : "default");
      refill(input, choices, () => [unset, ...choices.map((choice) => h("option", {}, choice))]);
    }
    if (!typed && !refusal && input.value !== text) input.value = text;
    if (!input.matches(":focus")) element.classList.toggle("long", text.length > LONG);
    if (input instanceof HTMLTextAreaElement) input.rows = Math.ceil(input.value.length / 28) || 1; // where CSS cannot size it
    slide.hidden = !numbersOf(path, field).length;
    input.classList.toggle("unset", !text);
    input.ariaInvalid = String(!!refusal || problems.some((problem) => problem.isError));
    element.classList.toggle("varied", path.length === 3 && !!blockNamed(path[1])?.varied.includes(path[2]));
    refill(notes, [refusal, problems], () => (refusal ? [div("error", refusal)] : messages(problems)));
    return problems;
  }
  return { element, update };
}

/** A row for each entry, and one to add another. @param {string[]} path @param {Field} field @returns {Row} */
export function mappingRow(path, field) {
  const [list, notes] = [div("entries"), div("notes")];
  const adder = h("input", {
    className: "adder",
    placeholder: "+ name = value",
    ariaLabel: `Add to ${field.name}`,
    spellcheck: false,
  });
  /** @type {Map<string, Row>} */
  let rows = new Map();
  adder.onchange = async () => {
    const [, name, text] = adder.value.match(/^([^=:]*)[=:]?(.*)$/)?.map((part) => part.trim()) ?? [];
    if (!name) return;
    await edit({ op: "set", path: [...path, name], text: text || valueAt([...path, name])?.text || "0" });
    adder.value = "";
    if (!text) rows.get(name)?.element.querySelector("textarea")?.select();
  };
  const update = () => {
    const names = Object.keys(valueAt(path)?.entries ?? {});
    rows = new Map(
      names.map((name) => [name, rows.get(name) ?? valueRow([...path, name], plainField(name), true)]),
    );
    refill(list, names, () => [...rows.values()].map((row) => row.element));
    const [all, shown] = [problemsUnder(path), [...rows.values()].flatMap((row) => row.update())];
    const rest = all.filter((problem) => !shown.includes(problem));
    refill(notes, rest, () => messages(rest));
    return all;
  };
  return { element: div("mapping", div("name", field.name), list, adder, notes), update };
}
