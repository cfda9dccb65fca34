// The start of a new diagram: an empty one, or a copy of a bundled one.

import { byId, div, h, prose, refill, span } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { ask, on, state } from "../base/store.js";

/** @param {string | null} example @param {Element} picture @param {string} title @param {string} about */
const card = (example, picture, title, about) =>
  h(
    "button",
    { className: "card", title: about, onclick: () => ask("start", { example }) },
    div("picture", picture),
    h("b", {}, title),
    span("muted", ...prose(about)),
  );

export function mountGallery() {
  const pane = byId("gallery");
  on(["view"], () => {
    const { gallery, diagram } = state.view;
    pane.hidden = !gallery;
    document.body.classList.toggle("starting", !!gallery);
    refill(pane, gallery, () => [
      h("h1", {}, `Start ${diagram}`),
      h("p", { className: "muted" }, "Begin with nothing, or with a copy of a diagram from the gallery."),
      div(
        "cards",
        card(null, icon("plus"), "Empty diagram", "Insert blocks, and wire them together."),
        ...(gallery ?? []).map(({ name, title, about }) =>
          card(name, h("img", { src: `gallery/${name}.svg`, alt: "", loading: "lazy" }), title, about),
        ),
      ),
    ]);
  });
}
