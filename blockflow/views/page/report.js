// Draws each plot from the JSON that follows it, and keeps those of one link on the same horizontal range.
const config = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const plots = [...document.querySelectorAll(".plot")];

function follow(leader) {
  const range = leader.layout.xaxis.range;
  for (const plot of plots) {
    const differs = plot.layout.xaxis.range.some((end, side) => end !== range[side]);
    if (differs && plot.dataset.link === leader.dataset.link) {
      Plotly.update(plot, {}, { "xaxis.range": [...range] }); // unlike relayout, it does not call follow again
    }
  }
}

function draw(plot) {
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  return Plotly.newPlot(plot, data, layout, config);
}

Promise.all(plots.map(draw)).then(() => {
  for (const plot of plots) plot.on("plotly_relayout", () => follow(plot));
  document.body.dataset.drawn = "true";
});
