// The form of what is selected, or of the diagram where nothing is.

import { button, byId, div, fill, h, prose, refill } from "../base/dom.js";
import { grip } from "../base/dragging.js";
import { edit, keyOf, on, selectedBlocks, selectedWires, state } from "../base/store.js";
import { problemsOfBlock, problemsOfWire } from "../canvas/drawing.js";
import { canvas } from "../canvas/viewport.js";
import { applies, commands } from "../shell/commands.js";
import { fieldRow, helpBox, mappingRow, messages, plainField } from "./fields.js";

/** @import { Child } from "../base/dom.js" */
/** @import { Block, BlockType, Problem } from "../base/types.js" */
/** @import { Row } from "./fields.js" */
/** @typedef {{head: Child[], rows: Row[], foot?: Child[], problems: () => Problem[]}} Form */

export function mountInspector() {
  const [pane, body, notes] = [byId("inspector"), div("body"), div("notes")];
  /** @type {Form} */
  let form;
  const show = () => {
    const [blocks, wires] = [selectedBlocks(), selectedWires()];
    const only = blocks.length === 1 && !wires.length ? blocks[0] : undefined;
    const type = state.catalogue.types.find(({ name }) => name === only?.type);
    const unknown = Object.keys(only?.values ?? {}).filter(
      (key) => !type?.fields.some(({ name }) => name === key),
    );
    const subject = [
      blocks.map((block) => [block.name, block.type, block.file && true]),
      wires.map((wire) => wire.target),
    ];
    refill(body, [subject, type, unknown, state.at, state.catalogue.types.length], () => {
      form = only
        ? blockForm(only, type, unknown)
        : blocks.length + wires.length
          ? selectionForm()
          : diagramForm();
      fill(
        helpBox,
        "A field takes a number, or an expression such as ",
        h("code", {}, "2*pi/T"),
        " of the diagram's params.",
      );
      return [...form.head, notes, ...form.rows.map((row) => row.element), ...(form.foot ?? [])];
    });
    const shown = form.rows.flatMap((row) => row.update());
    const rest = form.problems().filter((problem) => !shown.includes(problem));
    refill(notes, rest, () => messages(rest));
    helpBox.hidden = !form.rows.length;
    body.inert = !state.view.scene;
  };
  fill(pane, grip(pane, "width"), body, helpBox);
  on(["view", "selection", "catalogue"], show);
}

/** @param {(keyof typeof commands)[]} names */
const actions = (names) =>
  div(
    "actions",
    ...names
      .map((name) => commands[name])
      .filter(applies)
      .map(({ label, act }) => button(label, act)),
  );

/** @returns {Form} */
function diagramForm() {
  const { file } = state.view;
  const settings = file ? [] : state.catalogue.settings.map((field) => fieldRow([field.name], field));
  const help = "Named numbers, vectors and matrices, which any field can use.";
  return {
    head: [
      h("h2", {}, file ? "Subsystem" : "Diagram"),
      h("p", { className: "muted" }, "Select a block to see its parameters."),
    ],
    rows: [...settings, mappingRow(["params"], plainField("params", help))],
    problems: () => [],
  };
}

/** @returns {Form} */
function selectionForm() {
  const [blocks, wires] = [selectedBlocks(), selectedWires()];
  /** @param {number} count @param {string} noun */
  const counted = (count, noun) => count && `${count} ${noun}${count > 1 ? "s" : ""}`;
  const names = [
    ...blocks.map((block) => block.name),
    ...wires.map((wire) => `${keyOf(wire.source)} → ${keyOf(wire.target)}`),
  ];
  return {
    head: [
      h(
        "h2",
        {},
        [counted(blocks.length, "block"), counted(wires.length, "wire")].filter(Boolean).join(" and "),
      ),
      h("p", { className: "muted" }, names.join(", ")),
    ],
    rows: [],
    foot: [actions(["group", "duplicate", "flip", "remove"])],
    problems: () => wires.flatMap((wire) => problemsOfWire(keyOf(wire.target))),
  };
}

/**
 * The parameters that are given or required come first.
 * @param {Block} block @param {BlockType | undefined} type @param {string[]} unknown @returns {Form}
 */
function blockForm(block, type, unknown) {
  const fields = [...unknown.map((name) => plainField(name)), ...(type?.fields ?? [])];
  const { first = [], later = [] } = Object.groupBy(fields, (field) =>
    field.name in block.values || field.default === "required" ? "first" : "later",
  );
  const rows = [...first, ...later].map((field) => fieldRow(["blocks", block.name, field.name], field));
  if (first.length) rows[first.length]?.element.classList.add("apart");
  return {
    head: [
      div("title", nameField(block), !block.isPort && typeList(block, type)),
      type && h("p", { className: "muted" }, ...prose(type.summary)),
      type?.details && equations(type.details),
      block.file && actions(["open"]),
    ],
    rows,
    problems: () => problemsOfBlock(block.name),
  };
}

/** @param {Block} block */
function nameField(block) {
  const own = block.name.replace(/.*\./, "");
  const input = h("input", { id: "name", value: own, ariaLabel: "Name", spellcheck: false });
  input.onchange = () => {
    const name = input.value.trim();
    if (name === own) return;
    edit({ op: "rename", block: block.name, name }).finally(() => {
      input.value = own; // After a refusal, that is. Otherwise the form is a new one.
    });
  };
  input.onkeydown = (event) => {
    if (event.key === "Escape") input.value = own;
    if (event.key === "Enter") canvas.focus();
  };
  return input;
}

/** Its own family comes first, since that is where a replacement is. @param {Block} block @param {BlockType | undefined} own */
function typeList(block, own) {
  const types = state.catalogue.types.filter(({ role }) => role !== "port");
  const families = [...Map.groupBy(types, (type) => type.family)];
  families.sort(([a], [b]) => Number(b === own?.family) - Number(a === own?.family));
  const groups = families.map(([label, members]) =>
    h("optgroup", { label }, ...members.map((type) => h("option", { title: type.brief }, type.name))),
  );
  const list = h(
    "select",
    { ariaLabel: "Type", title: "Swap for another type" },
    !own && h("option", {}, block.type),
    ...groups,
  );
  list.value = block.type;
  list.onchange = () =>
    edit({ op: "swap", block: block.name, type: list.value }).finally(() => {
      list.value = block.type;
    });
  return list;
}

let areEquationsOpen = false;

/** A docstring begins with its equations, and indents any later ones. @param {string} details */
function equations(details) {
  const parts = details.split("\n\n").map((text, index) => {
    const isEquation = text.startsWith(" ") || (!index && text.includes(" = "));
    return isEquation ? h("pre", {}, text.replace(/^ {4}/gm, "")) : h("p", {}, ...prose(text));
  });
  const element = h("details", { open: areEquationsOpen }, h("summary", {}, "Equations and notes"), ...parts);
  element.ontoggle = () => {
    areEquationsOpen = element.open;
  };
  return element;
}
