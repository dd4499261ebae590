"use strict";
// Draws the charts that charts.py describes. Each is a whole SVG picture, fit to be saved alone.
// Users' text only ever enters the page as text nodes.

const COLOURS = ["#1f6f9f", "#d1600f", "#14866d", "#a5508f", "#b08900", "#5b6470", "#56b4e9", "#8c2d19"];
const INK = "#20262e", QUIET = "#5d6773", GRID = "#e4e7eb", PRIOR = "#9aa3ad";
const DAY = 864e5;
const MOST_NAMED_ROWS = 60;
const colour = (i) => COLOURS[i % COLOURS.length];
const known = (values) => values.filter((value) => value != null);
const extent = (values) => known(values).reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
const clipped = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);

function add(parent, tag, attributes = {}, text = null) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    node.setAttribute(name, typeof value === "number" ? +value.toFixed(2) : value);
  }
  if (text !== null) node.textContent = text.replace(/[\0-\x1f]/g, " ");
  parent?.append(node);
  return node;
}

const label = (svg, x, y, text, anchor = "start", more = {}) =>
  add(svg, "text", { x, y, "text-anchor": anchor, fill: QUIET, ...more }, text);
const line = (svg, x1, y1, x2, y2, stroke, more = {}) => add(svg, "line", { x1, y1, x2, y2, stroke, ...more });
const dot = (svg, cx, cy, r, fill, more = {}) => add(svg, "circle", { cx, cy, r, fill, ...more });
const cross = (svg, x, y, r) =>
  add(svg, "path", { d: `M${x - r},${y - r}l${2 * r},${2 * r}m0,${-2 * r}l${-2 * r},${2 * r}`, stroke: colour(1), "stroke-width": 1.6 });

function canvas(chart, width, height) {
  const title = chart.title + (chart.flag ? ` (${chart.flag})` : "");
  const svg = add(null, "svg", {
    viewBox: `0 0 ${width} ${height}`, width, height, role: "img", "aria-label": title,
    "font-family": "Helvetica, Arial, sans-serif", "font-size": 11,
  });
  add(svg, "rect", { width, height, fill: "#fff" });
  const heading = label(svg, 2, 14, chart.title, "start", { fill: INK, "font-size": 13, "font-weight": 600 });
  const aside = [chart.meaning, chart.flag].filter(Boolean).join(" · ");
  if (aside) add(heading, "tspan", { dx: 8, fill: QUIET, "font-size": 11, "font-weight": 400 }, aside);
  return svg;
}

// Scales and ticks

function scale([low, high], from, to, log = false) {
  const f = log ? Math.log : (value) => value;
  if (!(low < high)) [low, high] = !isFinite(low) ? [0.1, 1] : log ? [low / 2, low * 2] : [low, low + (Math.abs(low) || 1)];
  const place = (value) => from + ((f(value) - f(low)) / (f(high) - f(low))) * (to - from);
  return Object.assign(place, { low, high, log });
}

function ticks({ low, high, log }, most) {
  if (log && high / low > 4) {
    const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
    const powers = Array.from({ length: last - first + 1 }, (_, i) => 10 ** (first + i));
    const within = (steps) => powers.flatMap((p) => steps.map((s) => s * p)).filter((v) => v >= low && v <= high);
    const values = [[1, 2, 5], [1, 3]].map(within).find((v) => v.length <= most + 1) ?? within([1]);
    return values.filter((_, i) => i % Math.ceil(values.length / (most + 1)) === 0);
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].find((s) => (high - low) / (s * power) <= most) * power;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

function dateTicks({ low, high }, most) {
  const name = (day, parts) => new Date(day * DAY).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });
  const found = [];
  if (high - low < 75) {
    const step = [1, 2, 7, 14, 28].find((s) => (high - low) / s <= most);
    for (let day = Math.ceil(low); day <= high; day += step) found.push([day, name(day, { day: "numeric", month: "short" })]);
  } else {
    const needed = (high - low) / 30.4 / most;
    const step = [1, 2, 3, 6].find((s) => s >= needed) ?? 12 * Math.ceil(needed / 12);
    const year = new Date(low * DAY).getUTCFullYear();
    for (let month = 0, day; (day = Date.UTC(year, month) / DAY) <= high; month += step) {
      if (day >= low) found.push([day, name(day, { month: "short" })]);
    }
  }
  const years = found.map(([day]) => name(day, { year: "numeric" }));
  return found.map(([day, text], i) => [day, text, years[i] === years[i - 1] ? "" : years[i]]);
}

function number(value, percent, notation = "compact", digits = 4) {
  const shown = (percent ? 100 * value : value).toLocaleString("en", { notation, maximumSignificantDigits: digits });
  return percent ? shown + "%" : shown;
}

// Pieces

// A path through the points for which every column has a value, broken where one has none.
function runs(series, columns) {
  const found = [[]];
  series.x.forEach((_, i) => (columns.every((c) => series[c]?.[i] != null) ? found.at(-1).push(i) : found.push([])));
  return found.filter((run) => run.length);
}

function band(svg, series, x, y, ink, opacity) {
  const point = (column) => (i) => `${x(series.x[i]).toFixed(1)},${y(series[column][i]).toFixed(1)}`;
  for (const run of runs(series, ["lo95", "hi95"])) {
    const edge = [...run.map(point("hi95")), ...run.map(point("lo95")).reverse()];
    if (run.length > 1) add(svg, "polygon", { points: edge.join(" "), fill: ink, opacity });
    else add(svg, "polyline", { points: edge.join(" "), stroke: ink, "stroke-width": 4, opacity: 0.4 });
  }
  for (const run of runs(series, ["median"])) {
    if (run.length === 1) dot(svg, x(series.x[run[0]]), y(series.median[run[0]]), 1.8, ink);
    else add(svg, "polyline", { points: run.map(point("median")).join(" "), fill: "none", stroke: ink, "stroke-width": 1.6, "stroke-linejoin": "round" });
  }
}

// Lays out [name, colour] pairs in rows under the title. Returns them with the height they take.
function key(entries, width) {
  let [x, y] = [2, 30];
  const placed = entries.map(([name, ink]) => {
    const text = clipped(name, 50), size = 24 + 5.8 * text.length;
    if (x > 2 && x + size > width) [x, y] = [2, y + 14];
    return [(x += size) - size, y, text, ink];
  });
  const draw = (svg) => placed.forEach(([x, y, text, ink]) => [dot(svg, x + 4, y - 4, 3.5, ink), label(svg, x + 12, y, text)]);
  return { draw, bottom: entries.length ? y + 12 : 28 };
}

// Tells the page what to say when the pointer is at a place in the picture.
function onPoint(svg, describe) {
  svg.describe = (event) => describe(new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse()));
}

// Charts

function timeChart(chart, width) {
  const { series, observed, held, percent } = chart;
  const entries = series.map((s) => [s.name === "Model" ? "Model, with 95% band" : s.name, s.ink]);
  if (observed) entries.push(["Observed", INK]);
  if (held) entries.push(["Predicted for held-out data (×)", colour(2)]);
  const legend = key(entries.length > 1 ? entries : [], width);
  const height = Math.round(width * 0.56), [left, right, top, bottom] = [46, width - 14, legend.bottom, height - 32];
  const svg = canvas(chart, width, height);
  legend.draw(svg);

  const curves = known([...series, held]);
  const x = scale(extent(curves.flatMap((s) => s.x)), left + 3, right);
  // A band that explodes on a few days is cut off, so that the rest stays readable.
  const main = chart.level ? curves.slice(0, 1) : curves;
  const [least, most] = extent([0, chart.level, ...main.flatMap((s) => s.median), ...(observed?.y ?? []), ...(held?.y ?? [])]);
  const [lowest, highest] = extent([least, most, ...curves.flatMap((s) => [...s.lo95, ...s.hi95])]);
  const y = scale([lowest, 1.04 * Math.min(highest, (chart.level ? 1.5 : 3) * most || highest)], bottom, top);
  for (const value of ticks(y, 5)) {
    line(svg, left, y(value), right, y(value), value ? GRID : PRIOR);
    label(svg, left - 6, y(value) + 4, number(value, percent), "end");
  }
  for (const [day, text, year] of dateTicks(x, width / 62)) {
    line(svg, x(day), bottom, x(day), bottom + 4, PRIOR);
    label(svg, x(day), bottom + 16, text, "middle");
    label(svg, x(day), bottom + 28, year, "middle");
  }
  const box = { x: left, y: top, width: right - left + 5, height: bottom - top + 3 };
  const plot = add(svg, "svg", { ...box, viewBox: Object.values(box).join(" ") });
  if (chart.level) line(plot, left, y(chart.level), right, y(chart.level), QUIET, { "stroke-dasharray": "4 3" });
  const radius = observed?.x.length > 80 ? 1.3 : 2.4;
  observed?.x.forEach((day, i) => observed.y[i] != null && dot(plot, x(day), y(observed.y[i]), radius, INK, { opacity: 0.55 }));
  for (const s of [...series].reverse()) band(plot, s, x, y, s.ink, 0.2);
  held?.x.forEach((day, i) => {
    band(plot, { x: [day], median: [held.median[i]], lo95: [held.lo95[i]], hi95: [held.hi95[i]] }, x, y, colour(2));
    if (held.y[i] != null) cross(plot, x(day), y(held.y[i]), 3);
  });

  const show = (value, digits = 3) => (value == null ? "?" : number(value, percent, "standard", digits));
  onPoint(svg, (point) => {
    const day = curves.flatMap((s) => s.x).reduce((a, b) => (Math.abs(x(b) - point.x) < Math.abs(x(a) - point.x) ? b : a));
    const lines = [new Date(day * DAY).toISOString().slice(0, 10)];
    for (const s of known([...curves, observed])) {
      const i = s.x.indexOf(day);
      if (s.median?.[i] != null) lines.push(`${s.name ?? "Predicted"}: ${show(s.median[i])} (${show(s.lo95[i])} to ${show(s.hi95[i])})`);
      if (s.y?.[i] != null) lines.push(`Observed: ${show(s.y[i], 10)}`);
    }
    return { text: lines.join("\n") };
  });
  return svg;
}

function densityChart(chart, width) {
  const legend = key(chart.series.map((s) => [s.name, s.ink]), width);
  const height = Math.round(width * 0.56), bottom = height - 22;
  const svg = canvas({ ...chart, meaning: "posterior density" }, width, height);
  legend.draw(svg);
  const x = scale(extent(chart.series.flatMap((s) => s.x)), 20, width - 20, chart.log);
  for (const value of ticks(x, 5)) {
    line(svg, x(value), legend.bottom, x(value), bottom, GRID);
    label(svg, x(value), bottom + 15, number(value, chart.percent), "middle");
  }
  for (const s of chart.series) {
    // Each curve has its own height, so that a narrow one does not flatten the others.
    const y = scale([0, extent(s.median)[1]], bottom, legend.bottom + 4);
    band(svg, { ...s, lo95: s.x.map(() => 0), hi95: s.median }, x, y, s.ink, 0.18);
  }
  return svg;
}

function forestChart(chart, width) {
  const { rows } = chart;
  const isDense = rows.length > MOST_NAMED_ROWS && !chart.named;
  const legend = key(rows.some((row) => row.truth != null) ? [["Estimate", colour(0)], ["True value (×)", colour(1)]] : [], width);
  const step = isDense ? 620 / rows.length : 19, top = legend.bottom + 16, bottom = top + step * rows.length;
  const svg = canvas(chart, width, bottom + 24);
  legend.draw(svg);
  const longest = (texts) => extent(texts.map((text) => text.length))[1];
  const letters = Math.min(longest(rows.map((row) => row.label)), Math.floor(width / 22));
  const hasRoom = width > 500;
  const left = 6.2 * letters + 26, right = width - (hasRoom ? 6 * longest(rows.map((row) => row.text + row.span)) + 44 : 20);
  const x = scale(extent(rows.flatMap((row) => [...row.band, row.truth])), left, right, chart.log);
  for (const value of ticks(x, Math.max(3, (right - left) / 70))) {
    line(svg, x(value), top - 3, x(value), bottom + 3, GRID);
    for (const y of rows.length > 15 ? [top - 8, bottom + 17] : [bottom + 17]) label(svg, x(value), y, number(value, chart.percent), "middle");
  }
  const every = Math.ceil(16 / step);
  rows.forEach((row, i) => {
    const y = top + step * (i + 0.5), [middle, low, high] = row.band;
    if (low != null && high != null) line(svg, x(low), y, x(high), y, colour(0), { "stroke-width": isDense ? Math.min(step, 2) : 2, opacity: isDense ? 0.35 : 0.6 });
    if (middle != null) dot(svg, x(middle), y, isDense ? 1.4 : 3.6, colour(0));
    if (row.truth != null) cross(svg, x(row.truth), y, isDense ? 1.5 : 3.5);
    if (i % every) return;
    label(svg, left - 16, y + 4, clipped(row.label, letters), "end", { fill: INK });
    if (!hasRoom) return;
    const value = label(svg, right + 20, y + 4, row.text, "start", { fill: INK });
    if (row.span) add(value, "tspan", { dx: 5, fill: QUIET }, `(${row.span})`);
  });
  onPoint(svg, (point) => {
    const i = Math.floor((point.y - top) / step), row = rows[i];
    return row && { text: `${chart.linked ? `${i + 1}. ` : ""}${row.label}\n${row.text}  ${row.span}`, region: chart.linked && row.label };
  });
  return svg;
}

// Each quantity's prior above its posterior, on a scale of its own.
function shiftChart(chart, width) {
  const legend = key([["Prior, 95%", PRIOR], ["Posterior, 95%", colour(0)]], width);
  const svg = canvas({ ...chart, meaning: "where they are alike, the data say little" }, width, legend.bottom + 34 * chart.rows.length + 4);
  legend.draw(svg);
  chart.rows.forEach((row, i) => {
    const top = legend.bottom + 34 * i, [low, high] = extent(row.bands.flat());
    const x = scale([low, high], 130, width - 200, low > 0 && high / low > 20);
    line(svg, 0, top, width, top, GRID);
    label(svg, 2, top + 21, clipped(row.label, 20), "start", { fill: INK });
    row.bands.forEach(([middle, from, to], j) => {
      const y = top + 11 + 13 * j, ink = j ? colour(0) : PRIOR;
      line(svg, x(from), y, x(to), y, ink, { "stroke-width": 2.5 });
      dot(svg, x(middle), y, 3.5, ink);
      label(svg, width - 188, y + 4, row.texts[j], "start", { fill: j ? INK : QUIET });
    });
  });
  return svg;
}

const draw = (chart, width) => ({ time: timeChart, density: densityChart, forest: forestChart, shift: shiftChart })[chart.kind](chart, width);
