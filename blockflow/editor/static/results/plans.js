// What a predictive controller planned at a chosen time, and the outputs that its model foresaw.

import { div, h, refill } from "../base/dom.js";
import { on } from "../base/store.js";
import { PlotGrid } from "./plots.js";
import { runs } from "./runs.js";
import { remarks } from "./scopes.js";

/** @import { Plan, PlanPanel } from "../base/types.js" */

const FORESEEN = "#009e73";
const HORIZONS_SHOWN = 3; // on either side of the chosen time

/** @param {Plan} plan @param {PlanPanel} panel @param {number} index */
function figureAt({ times, step }, { figure, name, isHeld, courses }, index) {
  const [now, y] = [times[index], courses[index]];
  const x = y.map((_, ahead) => now + ahead * step);
  const [horizon, end] = [(y.length - 1) * step, figure.layout.xaxis.range[1]];
  const from = Math.max(0, Math.min(now - HORIZONS_SHOWN * horizon, end - 2 * HORIZONS_SHOWN * horizon));
  const range = [from, Math.max(Math.min(from + 2 * HORIZONS_SHOWN * horizon, end), now + horizon)];
  const line = { color: FORESEEN, width: 2.5, shape: isHeld ? "hv" : "linear" };
  const course = {
    x,
    y,
    name,
    line,
    marker: { color: FORESEEN, size: 5 },
    mode: isHeld ? "lines" : "lines+markers",
  };
  const shade = { type: "rect", x0: now, x1: now + horizon, yref: "paper", y0: 0, y1: 1, line: { width: 0 } };
  const shapes = [{ ...shade, fillcolor: FORESEEN, opacity: 0.1 }];
  return {
    data: [...figure.data, course],
    layout: { ...figure.layout, shapes, xaxis: { ...figure.layout.xaxis, range } },
  };
}

export function plansPage() {
  const controllers = h("select", { ariaLabel: "Controller" });
  const time = h("input", { type: "range", min: "0", value: "0", ariaLabel: "Time of the plan" });
  const [grid, now, empty] = [new PlotGrid(), h("output"), div("empty")];
  const [bar, notes] = [div("bar", controllers, time, now), div("notes")];
  const show = () => {
    // A run that failed has its plans up to then. One that is under way has none yet, so the last are dimmed.
    const { shown, finished } = runs;
    const plans = shown?.plans ?? (shown?.error ? null : finished?.plans) ?? [];
    grid.element.classList.toggle("stale", !shown?.plans);
    refill(notes, shown?.error, () => (shown?.error ? remarks(shown) : []));
    const names = plans.map((plan) => plan.controller);
    refill(controllers, names, () => names.map((name) => h("option", {}, name)));
    const plan = plans.at(Math.max(controllers.selectedIndex, 0));
    [bar.hidden, empty.hidden] = [!plan, !!(plan || shown?.error)];
    empty.textContent = runs.frame?.isBusy
      ? "The plans will show when the run ends."
      : "Run a diagram with QPMPC, MPPI or UMPPI to see what it plans at each step.";
    if (!plan) return grid.show([]);
    const isFirst = !time.max;
    time.max = String(plan.times.length - 1);
    if (isFirst) time.valueAsNumber = Math.floor(plan.times.length / 2);
    now.value = `t = ${Number(plan.times[time.valueAsNumber].toPrecision(6))} ${plan.unit}`;
    /** @param {number} x */
    const onPick = (x) => {
      time.valueAsNumber = plan.times.findLastIndex((t) => t <= x);
      show();
    };
    grid.show(plan.panels.map((panel) => [figureAt(plan, panel, time.valueAsNumber), { onPick }]));
  };
  controllers.onchange = time.oninput = show;
  on(["run"], show);
  show();
  return div("page", notes, bar, grid.element, empty);
}
