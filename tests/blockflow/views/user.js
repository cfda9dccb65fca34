// Looks at a report, zooms it and resets it as a user would, and replaces the page with what it saw.
const pause = () => new Promise((resume) => setTimeout(resume, 400));
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const ranges = () => plots.map((plot) => [...plot.layout.xaxis.range]);

async function drag(plot, from, to) {
  const area = plot.querySelector(".nsewdrag"), box = area.getBoundingClientRect();
  const at = (share) => ({ bubbles: true, buttons: 1, clientX: box.left + share * box.width, clientY: box.top + 50 });
  area.dispatchEvent(new MouseEvent("mousedown", at(from)));
  document.dispatchEvent(new MouseEvent("mousemove", at(to)));
  document.dispatchEvent(new MouseEvent("mouseup", at(to)));
  await pause();
}

(async () => {
  while (!document.body.dataset.drawn && !trouble.length) await pause();
  const seen = {
    trouble,
    strokes: plots.map((plot) => all(".scatterlayer .js-line", plot).map((path) => path.getTotalLength())),
    heights: plots.map((plot) => plot.layout.yaxis.range),
    labels: all(".legendtext, .ytitle").map((text) => text.textContent),
    drawing: all(".drawing text").map((text) => text.textContent),
    text: document.body.innerText,
    title: document.title,
    made: all("#made").length,
    whole: ranges(),
  };
  await drag(plots[1], 0.25, 0.5);
  seen.zoomed = ranges();
  plots[0].querySelector('[data-title="Reset axes"]').dispatchEvent(new MouseEvent("click"));
  await pause();
  seen.reset = ranges();
  seen.requests = performance.getEntriesByType("resource").map((entry) => entry.name);
  const output = document.createElement("output");
  output.textContent = JSON.stringify(seen);
  document.documentElement.replaceChildren(output);
})();
