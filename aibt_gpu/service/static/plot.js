// This draws one series of a reply, in panels that share their time axis.

const MOST_DOTS = 5000; // A browser draws more samples than this far faster as a line.
const LINE = { color: "navy", width: 1.4 };
const FAINT = { color: "rgba(190, 150, 100, 0.35)", width: 0.6 };

// Plotly reads some HTML in its labels, and a name from a file must stay text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// No line may cross a long stretch that has no rows, so each piece between two of them is a trace.
function pieces(series, values, style) {
  const edges = [0, ...series.breaks, series.time.length];
  return edges.slice(1).map((stop, number) => ({
    x: series.time.slice(edges[number], stop),
    y: values.slice(edges[number], stop),
    mode: "lines",
    legendgroup: style.name,
    ...style,
    showlegend: number === 0 && style.showlegend === true,
  }));
}

function band(series, lower, upper, style) {
  const edge = { ...style, line: { width: 0 }, hoverinfo: "y" };
  const tops = pieces(series, upper, { ...edge, fill: "tonexty" });
  return pieces(series, lower, { ...edge, showlegend: false }).flatMap((bottom, number) => [bottom, tops[number]]);
}

function samples(series, values, style) {
  const outliers = new Set(series.outliers);
  const kept = values.map((value, place) => (outliers.has(place) ? null : value));
  const look = values.length > MOST_DOTS
    ? { mode: "lines", line: { color: "#aab1bb", width: 0.6 } }
    : { mode: "markers", marker: { color: "#6b7480", size: values.length > 400 ? 3 : 5 } };
  return pieces(series, kept, { ...style, ...look });
}

function signalPanel(series, level) {
  const at = (values) => series.outliers.map((place) => values[place]);
  const [low, high] = series.range ?? [-Infinity, Infinity];
  const traces = [
    ...(series.trials ?? []).flatMap((trial, number) =>
      pieces(series, trial, { name: "trials", line: FAINT, hoverinfo: "skip", showlegend: number === 0 })),
    ...samples(series, series.data, { name: series.trials ? "their mean" : "data", showlegend: true }),
    ...band(series, series.lower, series.upper, {
      name: `${+(100 * level).toFixed(4)}% band`, fillcolor: "rgba(31, 119, 180, 0.35)", showlegend: true,
    }),
    ...pieces(series, series.estimate, { name: "estimate", line: LINE, showlegend: true }),
    ...(series.trend ? [
      ...band(series, series.trend[1], series.trend[2], { name: "trend's band", fillcolor: "rgba(255, 127, 14, 0.3)" }),
      ...pieces(series, series.trend[0], { name: "trend", line: { color: "#ff7f0e", width: 2 }, showlegend: true }),
    ] : []),
    { // An outlier beyond the rest is marked at the edge.
      name: "outlier", mode: "markers", marker: { color: "#d62728", symbol: "x", size: 7 }, hoverinfo: "text",
      x: at(series.time), y: at(series.data).map((value) => Math.min(Math.max(value, low), high)), text: at(series.data),
    },
  ];
  const margin = 0.06 * (high - low);
  return { title: series.name, height: 300, traces, range: series.range && [low - margin, high + margin] };
}

function otherPanels(series) {
  const panels = [];
  if (series.cycle) panels.push({ title: "cycle", traces: pieces(series, series.cycle, { name: "cycle", line: LINE }) });
  if (series.derivative) {
    const [slope, lower, upper] = series.derivative;
    const traces = [
      ...band(series, lower, upper, { name: "band", fillcolor: "rgba(31, 119, 180, 0.35)" }),
      ...pieces(series, slope, { name: "derivative", line: LINE }),
    ];
    panels.push({ title: "derivative", traces });
  }
  const removed = series.data.map((value, place) =>
    value === null ? null : value - series.estimate[place] - (series.cycle?.[place] ?? 0));
  const reach = (factor) => series.noise_sd.map((sd) => factor * sd);
  const traces = [
    ...samples(series, removed, { name: "removed" }),
    ...band(series, reach(-2), reach(2), { name: "twice the noise's sd", fillcolor: "rgba(255, 127, 14, 0.22)", showlegend: true }),
  ];
  return [...panels, { title: "removed", traces }].map((panel) => ({ ...panel, height: 125 }));
}

export function draw(place, series, level, source) {
  const panels = [signalPanel(series, level), ...otherPanels(series)];
  const total = panels.reduce((sum, panel) => sum + panel.height, 0);
  const layout = {
    height: total + 90,
    margin: { l: 20, r: 8, t: 30, b: 45 },
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x",
    uirevision: `${source} ${series.name} ${series.time_name}`, // The zoom outlasts a change of options.
    xaxis: { title: { text: plain(series.time_name) }, anchor: `y${panels.length}`, zeroline: false, automargin: true },
  };
  let top = total;
  const traces = panels.flatMap((panel, number) => {
    const suffix = number ? number + 1 : "";
    layout[`yaxis${suffix}`] = {
      title: { text: plain(panel.title), standoff: 8 },
      domain: [(top - panel.height) / total, (top - (number ? 16 : 0)) / total],
      zeroline: false,
      automargin: true,
      ...(panel.range ? { range: panel.range } : {}),
    };
    top -= panel.height;
    return panel.traces.map((trace) => ({ ...trace, yaxis: `y${suffix}` }));
  });
  place.setAttribute("aria-label", `${series.name} against ${series.time_name}, with its estimate and what was removed`);
  return Plotly.react(place, traces, layout, { responsive: true, displayModeBar: false, showTips: false });
}

// The view's width is multiplied by `zoom`, and it moves by `move` widths.
export function steer(place, zoom, move) {
  const { range, type } = place.layout.xaxis;
  const milliseconds = (date) => Date.parse(date.includes(" ") ? `${date.replace(" ", "T")}Z` : date);
  const [first, last] = range.map((end) => (type === "date" ? milliseconds(end) : end));
  const middle = (first + last) / 2 + move * (last - first);
  const ends = [-0.5, 0.5].map((side) => middle + side * zoom * (last - first));
  const written = (end) => (type === "date" ? new Date(end).toISOString().replace("T", " ").slice(0, -1) : end);
  Plotly.relayout(place, { "xaxis.range": ends.map(written) });
}

export function showAll(place) {
  const axes = Object.keys(place.layout).filter((name) => /^[xy]axis/.test(name));
  Plotly.relayout(place, Object.fromEntries(axes.map((name) => [`${name}.autorange`, true])));
}
