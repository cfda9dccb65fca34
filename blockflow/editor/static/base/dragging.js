// Following the pointer from a press to its release.

const SLACK = 4; // pixels that a click may stray

/**
 * @typedef {object} Drag
 * @property {(event: PointerEvent) => void} move
 * @property {(event: PointerEvent) => void} [drop]
 * @property {() => void} [end] Called last, whether it was dropped or given up with Escape.
 */

/** @param {PointerEvent} press @param {() => Drag} begin @param {() => void} [click] */
export function track(press, begin, click) {
  const listening = new AbortController();
  const options = { signal: listening.signal, capture: true };
  /** @type {Drag | undefined} */
  let drag;
  const end = () => {
    listening.abort();
    drag?.end?.();
  };
  /** @param {PointerEvent} event */
  const move = (event) => {
    if (Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY) > SLACK) drag ??= begin();
    drag?.move(event);
  };
  /** @param {PointerEvent} event */
  const release = (event) => {
    if (drag) drag.drop?.(event);
    else click?.();
    end();
  };
  /** @param {KeyboardEvent} event */
  const key = (event) => {
    event.stopPropagation(); // No command may change what is being dragged.
    if (event.key === "Escape") end();
  };
  addEventListener("pointermove", move, options);
  addEventListener("pointerup", release, options);
  addEventListener("pointercancel", end, options);
  addEventListener("keydown", key, options);
}

/**
 * A grip on the top or left edge of a pane, which resizes it.
 * @param {HTMLElement} pane @param {"width" | "height"} size
 */
export function grip(pane, size) {
  const element = document.createElement("div");
  const along = size === "width" ? "clientX" : "clientY";
  element.className = `grip ${size}`;
  element.onpointerdown = (press) => {
    press.preventDefault();
    const before = pane.getBoundingClientRect()[size];
    track(press, () => ({
      move: (event) => pane.style.setProperty("--size", `${before + press[along] - event[along]}px`),
    }));
  };
  return element;
}
