"use strict";
const { charts, frames } = JSON.parse(document.getElementById("content").textContent);
const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };

function shownPaths(update, frame) {
  const bytes = atob(update.flags[frame]);
  return update.paths.filter((_, k) => bytes.charCodeAt(k >> 3) & (128 >> (k & 7)));
}

function apply(update, frame, trace) {
  if (update.size) trace.marker.size = update.size[frame];
  if (update.coloured) trace.marker.color = update.value[frame];
  if (update.value) {
    const name = (k) => (update.names ? `${update.names[k]}: ` : "");
    trace.hovertext = update.value[frame].map((value, k) => `${name(k)}${value ?? "unknown"} ${update.unit}`);
    trace.hoverinfo = "text";
  }
  if (update.paths) {
    const paths = shownPaths(update, frame);
    const along = (axis) => paths.flatMap((path) => [...path.map((p) => p[axis]), null]);
    [trace.x, trace.y] = [[...along(0), null], [...along(1), null]]; // the null keeps an empty class in the legend
  }
}

function show(frame) {
  document.getElementById("clock").textContent = frames.times[frame];
  for (const [name, updates] of Object.entries(frames.charts)) {
    const plot = document.getElementById(name);
    const data = plot.data.map((trace) => ({ ...trace, marker: { ...trace.marker } }));
    for (const update of updates) apply(update, frame, data[update.trace]);
    Plotly.react(plot, data, plot.layout, config);
  }
}

function startPlayer() {
  const slider = document.getElementById("time");
  const button = document.getElementById("play");
  let timer = null;
  for (const name of Object.keys(frames.charts)) {
    const plot = document.getElementById(name);
    Plotly.relayout(plot, { "xaxis.autorange": false, "yaxis.autorange": false });
  }
  slider.max = frames.times.length - 1;
  slider.value = frames.first;
  slider.addEventListener("input", () => show(Number(slider.value)));
  button.addEventListener("click", () => {
    clearInterval(timer);
    timer = timer ? null : setInterval(() => {
      slider.value = (Number(slider.value) + 1) % frames.times.length;
      show(Number(slider.value));
    }, 400);
    button.textContent = timer ? "Pause" : "Play";
  });
  show(frames.first);
}

for (const [name, chart] of Object.entries(charts)) {
  const narrow = document.getElementById(name).clientWidth < 420;
  for (const trace of chart.data) {
    if (narrow && trace.textfont) trace.textfont.size = 8;
    if (narrow && chart.layout.xaxis.visible === false && trace.marker) trace.marker.size *= 0.65;
  }
}
Promise.all(Object.entries(charts).map(([name, chart]) => Plotly.newPlot(name, chart.data, chart.layout, config))).then(() => {
  if (frames) startPlayer();
  document.body.dataset.drawn = "yes";
});

// A plot keeps its width on the screen unless it is drawn again for the paper, and back.
const PAPER_WIDTH = 660;
function drawAt(width) {
  for (const name of Object.keys(charts)) {
    Plotly.relayout(name, { width, autosize: width === null });
    Plotly.redraw(name); // or a legend that now has fewer rows covers the data
  }
}
window.addEventListener("beforeprint", () => drawAt(PAPER_WIDTH));
window.addEventListener("afterprint", () => drawAt(null));
