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
  const edge = (end) => ({ ...style, line: { width: 0 }, hovertemplate: `${style.name}, ${end}: %{y:.4g}<extra></extra>` });
  const tops = pieces(series, upper, { ...edge("top"), fill: "tonexty" });
  return pieces(series, lower, { ...edge("bottom"), showlegend: false }).flatMap((bottom, number) => [bottom, tops[number]]);
}

// Nor may a line cross the plot where angles wrap round.
function brokenAtWraps(series, curve) {
  if (!series.turn) return series;
  const wraps = [...curve.keys()].filter((place) => Math.abs(curve[place] - curve[place - 1]) > series.turn / 2);
  return { ...series, breaks: [...new Set([...series.breaks, ...wraps])].sort((first, second) => first - second) };
}

function marks(series, places, values, name, marker) {
  return { name, mode: "markers", marker, x: places.map((place) => series.time[place]), y: places.map((place) => values[place]) };
}

function samples(series, values, style) {
  const outliers = new Set(series.outliers);
  const kept = values.map((value, place) => (outliers.has(place) || series.clipped?.[place] ? null : value));
  const look = values.length > MOST_DOTS && !series.turn
    ? { mode: "lines", line: { color: "#aab1bb", width: 0.6 } }
    : { mode: "markers", marker: { color: "#6b7480", size: values.length > 400 ? 3 : 5 } };
  return pieces(series, kept, { ...style, ...look });
}

function signalPanel(series, level) {
  const at = (values) => series.outliers.map((place) => values[place]);
  const [low, high] = series.range ?? [-Infinity, Infinity];
  const [laps, trendLaps] = [series.estimate, series.trend?.[0] ?? []].map((curve) => brokenAtWraps(series, curve));
  const beyond = (side) => [...series.data.keys()].filter((place) => series.clipped?.[place] === side);
  const traces = [
    ...(series.trials ?? []).flatMap((trial, number) =>
      pieces(series, trial, { name: "trials", line: FAINT, hoverinfo: "skip", showlegend: number === 0 })),
    ...samples(series, series.data, { name: series.trials ? "their mean" : "data", showlegend: true }),
    ...band(laps, series.lower, series.upper, {
      name: `${+(100 * level).toFixed(4)}% band`, fillcolor: "rgba(31, 119, 180, 0.35)", showlegend: true,
    }),
    ...pieces(laps, series.estimate, { name: "estimate", line: LINE, showlegend: true }),
    ...(series.trend ? [
      ...band(trendLaps, series.trend[1], series.trend[2], { name: "trend's band", fillcolor: "rgba(255, 127, 14, 0.3)" }),
      ...pieces(trendLaps, series.trend[0], { name: "trend", line: { color: "#ff7f0e", width: 2 }, showlegend: true }),
    ] : []),
    marks(series, beyond(-1), series.data, "below a limit", { color: "#9467bd", symbol: "triangle-down", size: 6 }),
    marks(series, beyond(1), series.data, "above a limit", { color: "#9467bd", symbol: "triangle-up", size: 6 }),
    marks(series, series.peaks, series.upper, "peak", { color: "#2ca02c", symbol: "triangle-down", size: 9 }),
    { // An outlier beyond the rest is marked at the edge.
      name: "outlier", mode: "markers", marker: { color: "#d62728", symbol: "x", size: 7 }, hoverinfo: "text",
      x: at(series.time), y: at(series.data).map((value) => Math.min(Math.max(value, low), high)), text: at(series.data),
    },
  ];
  const margin = 0.06 * (high - low);
  const range = series.range && !series.is_of_logarithms ? [low - margin, high + margin] : null;
  return { title: series.name, height: 300, traces, range, type: series.is_of_logarithms ? "log" : "linear" };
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
  const reach = (factor) => series.noise_sd.map((sd) => factor * sd);
  const traces = [
    ...samples(series, series.removed, { name: "removed" }),
    ...band(series, reach(-2), reach(2), { name: "twice the noise's sd", fillcolor: "rgba(255, 127, 14, 0.22)", showlegend: true }),
  ];
  return [...panels, { title: series.is_of_logarithms ? "removed (log)" : "removed", traces }].map((panel) => ({ ...panel, height: 125 }));
}

export async function draw(place, series, level, source) {
  const panels = [signalPanel(series, level), ...otherPanels(series)];
  const total = panels.reduce((sum, panel) => sum + panel.height, 0);
  const layout = {
    height: total + 90,
    margin: { l: 20, r: 8, t: 30, b: 45 },
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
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
      type: panel.type,
      hoverformat: ".4g",
      fixedrange: true, // It follows the zoom in time.
      ...(panel.range ? { range: panel.range } : {}),
    };
    top -= panel.height;
    return panel.traces.map((trace) => ({ ...trace, yaxis: `y${suffix}` }));
  });
  place.setAttribute("aria-label", `${series.name} against ${series.time_name}, with its estimate and what was removed`);
  place.style.height = `${layout.height}px`; // Plotly forgets it when the window is resized.
  place.wholeRanges = panels.map((panel) => panel.range);
  await Plotly.react(place, traces, layout, { responsive: true, displayModeBar: false, showTips: false });
  place.removeAllListeners("plotly_relayout");
  place.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis")) && fitToView(place));
  return fitToView(place);
}

// Plotly writes a date with no zone, and in part if it can.
function asNumber(time) {
  if (typeof time !== "string") return time;
  const [day, clock = ""] = time.split(/[ T]/);
  return Date.parse(clock ? `${day}T${clock.includes(":") ? clock : `${clock}:00`}Z` : day);
}

// Give each panel the vertical range of what lies between the times in view.
function fitToView(place) {
  const { autorange, range } = place.layout.xaxis;
  const [first, last] = range.map(asNumber);
  const changes = place.wholeRanges.map((whole, number) => {
    const suffix = number ? number + 1 : "";
    const isLog = place.layout[`yaxis${suffix}`].type === "log";
    let [low, high] = [Infinity, -Infinity];
    for (const { x, y, yaxis, name } of autorange ? [] : place.data) {
      if (yaxis !== `y${suffix}` || name === "outlier") continue;
      y.forEach((value, at) => {
        if (value === null || (isLog && value <= 0) || asNumber(x[at]) < first || asNumber(x[at]) > last) return;
        const shown = isLog ? Math.log10(value) : value;
        [low, high] = [Math.min(low, shown), Math.max(high, shown)];
      });
    }
    const fitted = low < high ? [low - 0.06 * (high - low), high + 0.06 * (high - low)] : whole;
    return fitted ? [`yaxis${suffix}.range`, [...fitted]] : [`yaxis${suffix}.autorange`, true];
  });
  return Plotly.relayout(place, Object.fromEntries(changes));
}

// The view's width is multiplied by `zoom`, and it moves by `move` widths.
export function steer(place, zoom, move) {
  const { range, type } = place.layout.xaxis;
  const [first, last] = range.map(asNumber);
  const middle = (first + last) / 2 + move * (last - first);
  const ends = [-0.5, 0.5].map((side) => middle + side * zoom * (last - first));
  const written = (end) => (type === "date" ? new Date(end).toISOString().replace("T", " ").slice(0, -1) : end);
  Plotly.relayout(place, { "xaxis.range": ends.map(written) });
}

export function showAll(place) {
  Plotly.relayout(place, { "xaxis.autorange": true });
}
