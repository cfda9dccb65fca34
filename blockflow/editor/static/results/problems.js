// All that the check finds. A click goes to the place.

import { div, h, prose, refill, span } from "../base/dom.js";
import { blockNamed, isInText, keyOf, on, select, state } from "../base/store.js";
import { boxOf } from "../canvas/geometry.js";
import { reveal } from "../canvas/viewport.js";
import { goToLine } from "../forms/text_pane.js";

/** @import { Problem } from "../base/types.js" */

/** @param {Problem} problem */
function goTo(problem) {
  const { field, wires, line } = problem;
  const block = blockNamed((field[0] === "blocks" ? field[1] : wires[0]?.[0]) ?? "");
  const isWireDrawn = state.scene.wires.some((wire) =>
    wires.some((end) => keyOf(end) === keyOf(wire.target)),
  );
  if (block) reveal(boxOf(block));
  if (field.length) {
    select(block ? [block.name] : []);
    document.getElementById(`field:${field.join(".")}`)?.focus();
  } else if (isWireDrawn) select([], wires.map(keyOf));
  else if (line && isInText(problem)) goToLine(line);
}

/** @param {Problem} problem */
const row = (problem) =>
  h(
    "button",
    { className: "problem", onclick: () => goTo(problem) },
    span(problem.isError ? "error" : "warning", problem.isError ? "Error" : "Warning"),
    span("message", ...prose(problem.message)),
    span("muted", [problem.file, problem.line].filter(Boolean).join(":")),
  );

export function problemsPage() {
  const page = div("page");
  on(["view"], () => {
    const { problems } = state.view;
    refill(page, problems, () =>
      problems.length ? problems.map(row) : [div("empty", "The diagram is ready to run.")],
    );
  });
  return page;
}
