// Variants over seeds, as `blockflow compare` runs them.

import { div, h, refill } from "../base/dom.js";
import { on, state } from "../base/store.js";
import { PlotGrid } from "./plots.js";
import { compare, runs } from "./runs.js";
import { remarks } from "./scopes.js";

/** The diagram with no variant laid over it, as studies name it. */
export const BASE = "base";

export function comparisonForm() {
  const list = div("checks");
  const seeds = h("input", { type: "number", min: "1", max: "10000", value: "5", required: true });
  const start = h("button", { className: "primary" }, "Compare");
  const form = h("form", { className: "compare" }, div("line", h("label", {}, "Seeds", seeds), start), list);
  const chosen = () =>
    [...list.querySelectorAll("input")].filter((box) => box.checked).map((box) => box.value);
  const allow = () => {
    start.disabled = !chosen().length;
  };
  form.onchange = allow;
  form.onsubmit = (event) => {
    event.preventDefault();
    compare(chosen(), seeds.valueAsNumber);
  };
  on(["view"], () => {
    const { variants } = state.scene;
    /** @param {string} value */
    const box = (value) =>
      h("input", { type: "checkbox", value, checked: variants.includes(value) || variants.length < 2 });
    refill(list, variants, () =>
      [...new Set([BASE, ...variants])].map((name) => h("label", {}, box(name), name)),
    );
    allow();
  });
  return form;
}

/** @param {[string, string[], string[][]]} table */
function tableOf([title, header, rows]) {
  /** @param {"th" | "td"} tag @param {string[]} texts */
  const row = (tag, texts) => h("tr", {}, ...texts.map((text) => h(tag, {}, text)));
  return h("table", {}, h("caption", {}, title), row("th", header), ...rows.map((cells) => row("td", cells)));
}

export function comparisonPage() {
  const [grid, notes, tables, empty] = [new PlotGrid(), div("notes"), div("tables"), div("empty")];
  const show = () => {
    const frame = runs.comparison;
    refill(tables, [frame?.job, frame?.state], () => {
      grid.show((frame?.figures ?? []).map((figure) => [figure, {}]));
      return (frame?.tables ?? []).map(tableOf);
    });
    refill(notes, [frame?.error, frame?.warnings], () => remarks(frame));
    empty.hidden = !!(frame?.tables || frame?.error);
    empty.textContent = frame?.isBusy
      ? `Comparing… ${frame.time ?? ""}`
      : "Choose variants, and compare their responses and metrics on the same seeds.";
  };
  on(["run"], show);
  show();
  return div("page comparison", notes, grid.element, tables, empty);
}
