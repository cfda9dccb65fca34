// The server's figures through plotly.js, in the page's theme.

import { div, h, themed } from "../base/dom.js";
import { on } from "../base/store.js";

/** @import { Figure } from "../base/types.js" */

/** It is large, so the page does not wait for it. @type {Promise<any>} */
const loaded = new Promise((resolve) => {
  const onload = () => resolve(Reflect.get(window, "Plotly"));
  document.head.append(h("script", { src: "plotly.js", onload }));
});
const CONFIG = {
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

const probe = document.body.appendChild(h("span", { hidden: true }));
/** @type {Map<string, string>} */
const colors = new Map();
on(["theme"], () => colors.clear());

/** plotly.js knows no CSS variables. @param {string} color */
function resolved(color) {
  if (!colors.has(color)) {
    probe.style.color = color.startsWith("#") ? themed(color) : color;
    colors.set(color, getComputedStyle(probe).color);
  }
  return colors.get(color);
}

/** @param {any} trace */
const inTheme = (trace) => ({
  ...trace,
  ...(trace.line && { line: { ...trace.line, color: resolved(trace.line.color) } }),
  ...(trace.marker && { marker: { ...trace.marker, color: resolved(trace.marker.color) } }),
  ...(trace.fillcolor && { fillcolor: resolved(trace.fillcolor) }),
});

/** @param {any} trace */
const faded = (trace) => ({ ...trace, opacity: 0.28, showlegend: false, hoverinfo: "skip", meta: "ghost" });

/**
 * How far the y axis may reach, so that the ghost of a run that blew up does not flatten this one.
 * @param {any[]} traces
 */
function reachAround(traces) {
  let [low, high] = [Infinity, -Infinity];
  for (const { y } of traces) {
    const bytes = Uint8Array.from(atob(y.bdata), (character) => character.charCodeAt(0));
    for (const value of new Float64Array(bytes.buffer).filter(Number.isFinite)) {
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  const room = high - low || Math.abs(high) || 1;
  return low <= high ? { clipmin: low - room, clipmax: high + room } : {};
}

/**
 * @typedef {object} Options
 * @property {Figure} [ghost] An earlier run, which is drawn faintly behind.
 * @property {{width: number, height: number}} [size] For a picture that does not answer the pointer.
 * @property {(x: number) => void} [onPick]
 */

/** @param {any} element @param {Figure} figure @param {Options} options */
export async function plot(element, { data, layout, title }, { ghost, size, onPick } = {}) {
  const Plotly = await loaded;
  const [ink, muted, grid] = ["var(--ink)", "var(--muted)", "var(--grid)"].map(resolved);
  /** @param {any} own */
  const axis = (own) => ({
    ...own,
    range: own.range?.slice(), // plotly.js writes to it, and takes no null
    title: { ...own.title, standoff: 6 },
    gridcolor: grid,
    linecolor: grid,
    automargin: true,
  });
  const look = {
    ...(size ?? { width: element.clientWidth || 300, height: element.clientHeight || 200 }),
    margin: { l: size ? 36 : 52, r: 12, t: size ? 8 : 26, b: 36 },
    font: { ...layout.font, size: 11, color: muted },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: !size || data.length > 1,
    legend: {
      orientation: "h",
      x: 0,
      y: 1,
      yanchor: "bottom",
      font: { color: ink },
      title: { text: plain(title) },
    },
    hoverlabel: { bgcolor: resolved("var(--panel)"), bordercolor: grid, font: { color: ink } },
    modebar: { bgcolor: "rgba(0,0,0,0)", color: muted, activecolor: ink },
    xaxis: axis(layout.xaxis),
    yaxis: {
      ...axis(layout.yaxis),
      ...(ghost && layout.yaxis.type === "linear" && { autorangeoptions: reachAround(data) }),
    },
    // A zoom outlasts a rerun, unless that is of another length or another signal.
    uirevision: JSON.stringify([layout.xaxis.range, layout.yaxis.title]),
  };
  const traces = [...(ghost?.data.map(faded) ?? []), ...data].map(inTheme);
  await Plotly.react(element, traces, { ...layout, ...look }, { ...CONFIG, staticPlot: !!size });
  element.removeAllListeners("plotly_click");
  if (onPick) element.on("plotly_click", (/** @type {any} */ event) => onPick(event.points[0].x));
}

/** plotly.js reads tags in a label. */
const plain = (text = "") => text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

/** Plots that share out a pane, and are redrawn at most once to a frame of the screen. */
export class PlotGrid {
  element = div("plots");
  /** @type {[Figure, Options][]} */
  #wanted = [];
  #isDue = false;

  constructor() {
    new ResizeObserver(() => this.#schedule()).observe(this.element);
    on(["theme"], () => this.#schedule());
  }

  /** @param {[Figure, Options][]} figures */
  show(figures) {
    this.#wanted = figures;
    this.element.hidden = !figures.length;
    this.#schedule();
  }

  #schedule() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(async () => {
      const [Plotly, { children }] = [await loaded, this.element];
      this.#isDue = false;
      if (!this.element.offsetParent) return;
      for (const extra of [...children].slice(this.#wanted.length)) {
        Plotly.purge(extra);
        extra.remove();
      }
      while (children.length < this.#wanted.length) this.element.append(div("plot"));
      this.#wanted.forEach(([figure, options], index) => void plot(children[index], figure, options));
    });
  }
}
