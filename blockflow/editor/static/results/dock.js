// The tabs beneath the canvas, and the state of the run.

import { inTurn } from "../base/api.js";
import { byId, div, fill, h, span } from "../base/dom.js";
import { grip } from "../base/dragging.js";
import { iconButton } from "../base/icons.js";
import { on, state } from "../base/store.js";
import { comparisonForm, comparisonPage } from "./comparison.js";
import { plansPage } from "./plans.js";
import { problemsPage } from "./problems.js";
import { requestRun, runs } from "./runs.js";
import { metricList, scopesPage } from "./scopes.js";
import { sliderList } from "./sliders.js";
import { runStatus } from "./status.js";

/** @typedef {"Scopes" | "Plan" | "Compare" | "Problems"} TabName */

const dock = byId("dock");
/** @type {Map<TabName, {tab: HTMLElement, parts: HTMLElement[]}>} */
const tabs = new Map();
const body = div("body");

/** @param {TabName} name */
export function showTab(name) {
  const parts = tabs.get(name)?.parts ?? [];
  dock.classList.remove("folded");
  for (const [own, { tab }] of tabs) tab.ariaSelected = String(own === name);
  for (const part of [...tabs.values()].flatMap((each) => each.parts)) part.hidden = !parts.includes(part);
  runs.wantsPlans = name === "Plan";
}

export function mountDock() {
  const tuning = div("side", metricList(), sliderList());
  /** @type {[TabName, HTMLElement[]][]} */
  const pages = [
    ["Scopes", [tuning, scopesPage()]],
    ["Plan", [tuning, plansPage()]],
    ["Compare", [div("side", comparisonForm()), comparisonPage()]],
    ["Problems", [problemsPage()]],
  ];
  const count = span("count");
  for (const [name, parts] of pages) {
    const onclick = () => {
      showTab(name);
      const lacksPlans = runs.finished && !runs.finished.plans && runs.frame?.kind === "run";
      if (name === "Plan" && (lacksPlans || (runs.frame?.kind === "run" && runs.frame.isBusy)))
        inTurn(requestRun);
    };
    tabs.set(name, { tab: h("button", { role: "tab", onclick }, name, name === "Problems" && count), parts });
  }
  const fold = iconButton("fold", "Fold or unfold the results", () => dock.classList.toggle("folded"));
  const list = h("div", { role: "tablist" }, ...[...tabs.values()].map(({ tab }) => tab));
  fill(body, ...new Set(pages.flatMap(([, parts]) => parts)));
  fill(dock, grip(dock, "height"), div("tabs", list, ...runStatus(), fold), body);
  showTab("Scopes");
  on(["view"], () => {
    // That a new diagram is empty is no fault of its author's.
    const problems = state.view.scene?.blocks.length === 0 ? [] : state.view.problems;
    count.textContent = problems.length ? String(problems.length) : "";
    count.classList.toggle(
      "faulty",
      problems.some((problem) => problem.isError),
    );
  });
}
