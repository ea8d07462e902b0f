// From the panels of chart_data.py to Plotly's traces.

const GREY = "#6b7280";
const PALETTE = {{ palette|tojson }};
const DASHES = {{ dashes|tojson }};
const STYLES = {
  line: { mode: "lines", line: { width: 2 } },
  dashed: { mode: "lines", line: { width: 1.6, dash: "dash" } },
  thin: { mode: "lines", line: { width: 1 }, opacity: 0.5, showlegend: false },
  points: { mode: "markers", marker: { size: 4 } },
  estimates: { mode: "markers", marker: { size: 7 } },
};

const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const numbers = (text) => Array.from(new Float32Array(bytes(text).buffer), (x) => (isFinite(x) ? x : null));
// Plotly reads some HTML and %{fields} in its labels, and names come from users' files.
const asText = (name) => name.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const dashOf = (number) => DASHES[number % DASHES.length].map((length) => `${2 * length}px`).join(",") || "solid";
const percent = (share) => `${+(100 * share).toFixed(1)}%`;

function bandTrace(x, lower, upper, colour, group, opacity) {
  const known = x.map((_, i) => i).filter((i) => lower[i] !== null && upper[i] !== null);
  const back = [...known].reverse();
  return {
    x: [...known, ...back].map((i) => x[i]),
    y: [...known.map((i) => lower[i]), ...back.map((i) => upper[i])],
    mode: "lines", fill: "toself", fillcolor: colour, opacity,
    line: { width: known.length > 1 ? 0 : 8, color: colour },
    hoverinfo: "skip", showlegend: false, legendgroup: group,
  };
}

function shadingInWords(panel) {
  if (!panel.level || !panel.lines.some((line) => line.band.length)) return "";
  const shares = [...new Set(panel.lines.flatMap((line) => line.inner.map(([share]) => share)))].sort();
  const outer = percent(panel.level);
  return shares.length ? `Shading is the ${shares.map(percent).join(", ")} and ${outer} bands.` : `Shading is the ${outer} band.`;
}

function lineTraces(line, number, panel) {
  const x = numbers(line.x), y = numbers(line.y).map((value) => (panel.log && value <= 0 ? null : value));
  const [lower, upper] = line.band.map(numbers);
  const group = line.group ?? String(number);
  const style = STYLES[x.length === 1 ? "points" : line.style];
  const hasBars = line.style === "estimates";
  const bands = lower && !hasBars ? [bandTrace(x, lower, upper, line.colour, group, 0.16)] : [];
  for (const [, ...ends] of line.inner) bands.push(bandTrace(x, ...ends.map(numbers), line.colour, group, 0.16));
  const range = lower ? " (%{customdata[0]:.4~r} to %{customdata[1]:.4~r})" : "";
  const trace = {
    showlegend: Boolean(line.label) && !line.unlisted, ...style, x, y,
    name: asText(line.legend ?? line.label),
    meta: { label: asText(line.label), population: line.label },
    line: { ...style.line, color: line.colour, ...(line.dash && { dash: dashOf(line.dash) }) },
    marker: { ...style.marker, color: line.colour },
    legendgroup: group, customdata: lower && lower.map((low, i) => [low, upper[i]]),
    hovertemplate: `${line.label ? "%{meta.label}<br>" : ""}%{x:.6~r}: %{y:.4~r}${range}<extra></extra>`,
  };
  if (hasBars) {
    const [array, arrayminus] = [upper, lower].map((end) => y.map((value, i) => Math.abs(end[i] - value)));
    trace.error_y = { array, arrayminus, color: line.colour, width: 0 };
  }
  return [...bands, trace];
}

function heatCells(heat) {
  const x = numbers(heat.years), y = numbers(heat.ages), width = x.length - 1;
  const value = (step) => (step === -128 ? null : heat.middle + heat.reach * Math.sign(step) * (step / 127) ** 2);
  const cells = Array.from(new Int8Array(bytes(heat.cells).buffer), value);
  return { x, y, rows: y.slice(1).map((_, row) => cells.slice(row * width, (row + 1) * width)) };
}

function heatTrace(heat) {
  const { x, y, rows } = heatCells(heat);
  return {
    // Cells are centred on the year and the age at which they start.
    type: "heatmap", x: x.slice(0, -1), y: y.slice(0, -1), z: rows, zmin: heat.limits[0], zmax: heat.limits[1],
    colorscale: heat.ramp.map((colour, i) => [i / (heat.ramp.length - 1), colour]),
    colorbar: { thickness: 10, outlinewidth: 0, title: { text: heat.label, side: "right" } },
    hovertemplate: "%{x}, age %{y}: about %{z:.2~r}<extra></extra>", hoverongaps: false,
  };
}

// An entry of the legend that says what a pattern of dashes stands for.
function keyTrace(label, number) {
  return { x: [null], y: [null], mode: "lines", name: asText(label), line: { color: "black", width: 2, dash: dashOf(number) } };
}

function draw(element, panel) {
  const traces = panel.heat ? [heatTrace(panel.heat)] : panel.lines.flatMap((line, i) => lineTraces(line, i, panel));
  traces.push(...(panel.dashKey ?? []).map(keyTrace));
  const axis = (text) => ({ title: { text, standoff: 6 }, automargin: true, gridcolor: "#eceef1", zeroline: false, showgrid: !panel.heat });
  const rule = { type: "line", x0: panel.mark, x1: panel.mark, yref: "paper", y0: 0, y1: 1, line: { color: GREY, dash: "dot", width: 1.5 } };
  const named = panel.names.length ? { tickvals: panel.names.map((_, i) => i), ticktext: panel.names.map(asText), range: [-0.5, panel.names.length - 0.5], tickangle: -35 } : {};
  const layout = {
    font: { family: "system-ui, sans-serif", size: 11, color: "#374151" },
    margin: { l: 10, r: 10, t: 6, b: 10 }, plot_bgcolor: panel.heat ? "#c9ccd1" : "#fff",
    xaxis: { ...axis(panel.x), separatethousands: false, tickformat: "~r", ...named },
    yaxis: { ...axis(panel.y), type: panel.log ? "log" : "linear", tickformat: "~r", ...(panel.log && { nticks: 5, minorloglabels: "complete" }) },
    showlegend: traces.some((trace) => trace.showlegend), hovermode: "closest",
    legend: { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", tracegroupgap: 0 },
    shapes: panel.mark === null ? [] : [rule],
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  return Plotly.newPlot(element, traces, layout, { displayModeBar: false, responsive: true });
}
