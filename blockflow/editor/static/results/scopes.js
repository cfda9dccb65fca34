// The plots and metrics of the latest run, over those of the one before.

import { div, h, prose, refill, span } from "../base/dom.js";
import { on } from "../base/store.js";
import { PlotGrid } from "./plots.js";
import { runs } from "./runs.js";

/** @import { Figure, Frame } from "../base/types.js" */

/** A frame's error and warnings. @param {Frame | null} frame */
export const remarks = (frame) => [
  frame?.error && div("error", ...prose(frame.error)),
  ...(frame?.warnings ?? []).map((warning) => div("warning", ...prose(warning))),
];

/** @param {Figure} figure */
const nameOf = ({ title, layout }) => `${title} ${layout.yaxis.title.text}`;

export function scopesPage() {
  const [grid, notes, empty] = [new PlotGrid(), div("notes"), div("empty")];
  /** @type {Frame | null | undefined} */
  let drawn;
  const show = () => {
    const { shown, ghost } = runs;
    if (shown === drawn) return;
    drawn = shown;
    const figures = shown?.figures ?? [];
    /** @param {Figure} figure */
    const ghostOf = (figure) => ghost?.figures?.find((old) => nameOf(old) === nameOf(figure));
    grid.show(figures.map((figure) => [figure, { ghost: ghostOf(figure) }]));
    refill(notes, [shown?.error, shown?.warnings], () => remarks(shown));
    empty.hidden = figures.length > 0 || !!shown?.error;
    empty.textContent = shown
      ? "Wire a signal to a Scope to plot it here."
      : "Press Run to plot what the scopes see.";
  };
  on(["run", "view"], show);
  return div("page", notes, grid.element, empty);
}

/** @param {number} old @param {number} value */
function changeOf(old, value) {
  const percent = Math.abs((100 * (value - old)) / old);
  if (percent < 0.05) return "";
  const size = percent < 1000 ? percent.toFixed(percent < 10 ? 1 : 0) : percent.toExponential(0);
  return `${value > old ? "+" : "−"}${size}%`;
}

/** Each with its change from the ghost's. */
export function metricList() {
  const list = div("metrics");
  on(["run"], () => {
    const { shown, ghost } = runs;
    list.classList.toggle("stale", !shown?.metrics);
    if (!shown?.metrics) return;
    const rows = shown.metrics.map(([name, text, value]) => {
      const old = ghost?.metrics?.find((metric) => metric[0] === name)?.[2];
      return [name, text, old && value !== null ? changeOf(old, value) : ""];
    });
    refill(list, rows, () =>
      rows.map(([name, text, change]) =>
        div("metric", span("name", name), span("muted", change), h("output", { ariaLabel: name }, text)),
      ),
    );
  });
  return list;
}
