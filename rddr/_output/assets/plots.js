// A plot is drawn when it nears the screen, so that a page with hundreds of them opens at once.
const axis = {
  gridcolor: "#eef1f4", linecolor: "#c9d0d8", zeroline: false, automargin: true, exponentformat: "e",
  title: { font: { size: 12 }, standoff: 8 },
};
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5d6875" },
    colorway: ["#1f5fa8", "#d98a00", "#0d8f8f", "#8250b5", "#c8372d", "#5a8f29", "#b5508c", "#7a5c3e", "#8b95a1"],
    margin: { l: 72, r: 12, t: 28, b: 32 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "closest",
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  },
};
const config = {
  responsive: true,
  displaylogo: false,
  // Named one by one: some versions of plotly add a button that uploads the figure.
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const waiting = new Set(document.querySelectorAll(".plot"));

function draw(plot) {
  if (!waiting.delete(plot)) return;
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, figure.data, { ...figure.layout, template }, config);
}

const observer = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && draw(entry.target)),
  { rootMargin: "400px" },
);
waiting.forEach((plot) => observer.observe(plot));
addEventListener("beforeprint", () => waiting.forEach(draw));
