// The bar at the top: the file, its variant, and running.

import { button, byId, div, fill, h, refill, span } from "../base/dom.js";
import { icon, iconButton } from "../base/icons.js";
import { askName } from "../base/popups.js";
import { edit, emit, on, showTrail, showVariant, state } from "../base/store.js";
import { BASE } from "../results/comparison.js";
import { control, runs } from "../results/runs.js";
import { commandButton, commands, spelled } from "./commands.js";

export function mountToolbar() {
  const crumbs = div("crumbs");
  const save = button("Save", commands.save.act, "save");
  const [undo, redo, text] = [
    commandButton("undo", "undo"),
    commandButton("redo", "redo"),
    commandButton("text", "text"),
  ];
  save.title = `Save (${spelled("Ctrl+S")})`;
  text.append("YAML");
  text.classList.add("text");
  fill(
    byId("toolbar"),
    div("group", h("img", { src: "icon.svg", alt: "Blockflow" }), crumbs, save, undo, redo),
    div("group middle", ...variantControls(), span("rule"), ...runControls()),
    div("group last", text, themeButton(), commandButton("help", "help")),
  );
  on(["view"], () => {
    const { view, trail } = state;
    const names = [view.diagram, ...trail.map((step) => step.block)];
    document.title = `${view.isUnsaved ? "• " : ""}${view.diagram} – Blockflow`;
    refill(crumbs, names, () =>
      names.map((name, depth) => button(name, () => showTrail(state.trail.slice(0, depth)), "quiet")),
    );
    save.textContent = view.isUnsaved ? "Save" : "Saved";
    [save.disabled, undo.disabled, redo.disabled] = [!view.isUnsaved, !view.canUndo, !view.canRedo];
  });
}

function variantControls() {
  const list = h("select", { id: "variant", onchange: () => showVariant(list.value || null) });
  const about =
    "A variant is a named set of changes. While it is shown, your edits go into it and leave the diagram as it is.";
  const add = iconButton("plus", "New variant", () =>
    askName({ title: "New variant", about, name: "", verb: "Add" }, async (name) => {
      await edit({ op: "add_variant", name });
      await showVariant(name);
    }),
  );
  const remove = iconButton("trash", "Delete this variant", () => edit({ op: "remove_variant" }));
  on(["view"], () => {
    const { variants, variant } = state.scene;
    refill(list, variants, () => [
      h("option", { value: "" }, `(${BASE})`),
      ...variants.map((name) => h("option", {}, name)),
    ]);
    list.value = variant ?? "";
    list.classList.toggle("chosen", !!variant);
    add.disabled = !!state.at.file;
    remove.disabled = !variant || !!state.at.file;
  });
  return [h("label", { htmlFor: "variant", className: "muted" }, "Variant"), list, add, remove];
}

function runControls() {
  const run = button("", commands.run.act, "primary run");
  const pause = iconButton("pause", "Pause", () => control("pause"));
  run.title = `Run (${spelled("Ctrl+Enter")})`;
  on(["run", "view"], () => {
    const isPaused = runs.frame?.state === "paused";
    refill(run, isPaused, () => [icon("run"), isPaused ? "Resume" : "Run"]);
    pause.disabled = isPaused || !runs.frame?.isBusy;
  });
  return [run, pause, commandButton("stop", "stop")];
}

/** The theme is the system's until it is switched. */
function themeButton() {
  const [system, { dataset }] = [matchMedia("(prefers-color-scheme: dark)"), document.documentElement];
  const apply = () => {
    dataset.theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
    emit("theme");
  };
  system.onchange = apply;
  apply();
  return iconButton("theme", "Switch between light and dark", () => {
    localStorage.setItem("theme", dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
}
