// Draws with uPlot a chart that reporting/charts/chart.py describes. Text only ever becomes text.

const FONT = "12px system-ui, sans-serif";
const FREE = ["trace", "orbit", "scatter"]; // their x may turn back, so uPlot cannot align them
const OPACITY = { band: "30", bars: "bb", paths: "b0", trace: "a0" };

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function format(value, axis) {
  if (value == null) return "none";
  if (axis.names) return axis.names[value]?.toLocaleString("en") ?? "";
  if (axis.percent) return `${Number((100 * value).toPrecision(9))}%`;
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e12)) return Number(value.toPrecision(9)).toExponential();
  return value.toLocaleString("en", { maximumSignificantDigits: 9 });
}

function tick(value, axis) {
  if (value == null || ((axis.names || axis.whole) && !Number.isInteger(value))) return "";
  const shown = axis.names ? axis.names[value] : value;
  const long = Math.abs(shown) >= 1e5 && Number(shown.toPrecision(3)) === shown;
  return long ? shown.toExponential().replace("+", "") : format(value, axis);
}

// The span that was asked for, and where it is open, that of the data with a margin.
function extent(axis, values, padded) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values.flat(3)) {
    if (value == null || (axis.log && value <= 0)) continue;
    [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) [low, high] = axis.log ? [0.1, 1] : [0, 1];
  [low, high] = [axis.span?.[0] ?? low, axis.span?.[1] ?? high];
  const margin = padded * (high - low) || (high > low ? 0 : Math.abs(high) / 10 || 1);
  const floor = low >= 0 && !(axis.whole || padded > 0.04) ? Math.max(low - margin, 0) : low - margin;
  const open = axis.log ? [low / 1.5, high * 1.5] : [floor, high + margin];
  return open.map((end, side) => axis.span?.[side] ?? end);
}

function axisOptions(axis, vertical) {
  const decades = (plot, _, low, high) => {
    const [first, last] = [Math.ceil(Math.log10(low)), Math.floor(Math.log10(high))];
    const stride = Math.ceil((last - first + 1) / 5) || 1;
    const steps = last - first < 2 ? [1, 2, 5] : [1];
    const found = [];
    for (let power = last; power >= first - 1; power -= stride)
      found.push(...steps.map((step) => Number(`${step}e${power}`)));
    return found.filter((value) => value >= low && value <= high).sort((a, b) => a - b);
  };
  const widest = (plot, labels) => 14 + 6.5 * Math.max(6, ...(labels ?? []).map((t) => t.length));
  return {
    label: axis.label,
    font: FONT,
    labelFont: FONT,
    labelSize: 18,
    size: vertical ? widest : 28,
    space: vertical ? 32 : axis.names ? 34 : 55,
    grid: { stroke: "#f0f0f0", width: 1 },
    ticks: { size: 4 },
    values: (plot, splits) => splits.map((value) => tick(value, axis)),
    ...(axis.log && { splits: decades, filter: (plot, splits) => splits }),
  };
}

// uPlot's series, bands and columns for those of our series that are functions of x.
function aligned(chart) {
  const [series, bands, tables] = [[{}], [], []];
  for (const { kind, colour, x, y, joined } of chart.series) {
    if (FREE.includes(kind) || kind === "ranges") continue;
    const shade = colour + (OPACITY[kind] ?? "");
    const look = { stroke: shade, width: kind === "paths" ? 0.8 : 2, points: { show: false } };
    if (kind === "band") {
      bands.push({ series: [series.length + 1, series.length], fill: shade });
      Object.assign(look, { stroke: "#0000", width: 1 });
    } else if (kind === "bars") {
      Object.assign(look, { fill: shade, width: 0, paths: uPlot.paths.bars({ size: [0.9] }) });
    } else if (kind === "dots") {
      look.points = { show: x.length < 80 || !joined, size: 6, fill: colour };
      if (!joined) look.paths = () => null;
    }
    series.push(...y.map(() => ({ ...look })));
    tables.push([x, ...y]);
  }
  if (!tables.length) return { series: [{}, {}], bands, data: [[1, 2], [null, null]] };
  return { series, bands, data: uPlot.join(tables) };
}

// What uPlot has no series for: vertical marks, ranges, and curves in the phase plane.
function drawOwn(plot, chart) {
  const { ctx, bbox } = plot;
  const at = (x, y) => [plot.valToPos(x, "x", true), plot.valToPos(y, "y", true)];
  const stroke = (colour, width, lines) => {
    Object.assign(ctx, { strokeStyle: colour, lineWidth: width * uPlot.pxRatio, lineCap: "round" });
    ctx.beginPath();
    for (const line of lines) [line[0], ...line].forEach((p, i) => p && ctx[i ? "lineTo" : "moveTo"](...p));
    ctx.stroke();
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  const { min, max } = plot.scales.y;
  for (const mark of chart.marks ?? [])
    stroke(mark.colour + "b0", 1, mark.x.map((x) => [at(x, min), at(x, max)]));
  for (const { kind, colour, x, y } of chart.series) {
    if (kind === "ranges") stroke(colour, 1.5, x.map((own, i) => y.map((ys) => at(own, ys[i]))));
    if (!FREE.includes(kind)) continue;
    const lines = x.map((xs, line) => pairs(xs, y[line]).map((pair) => at(...pair)));
    if (kind === "scatter") stroke(colour, lines[0].length < 100 ? 7 : 2, lines[0].map((p) => [p, [p[0] + 0.1, p[1]]]));
    else if (kind === "orbit") stroke(colour, 2, [[...lines[0], lines[0][0]]]);
    else stroke(colour + OPACITY.trace, 0.8, lines);
  }
  ctx.restore();
}

function pairs(xs, ys) {
  return xs.map((x, i) => [x, ys[i]]).filter((pair) => !pair.includes(null));
}

function nearest(items, distance) {
  return items.reduce((best, item) => (distance(item) < distance(best) ? item : best), items[0]);
}

// The lines of text for the place of the cursor.
function readings(plot, chart) {
  const { left, top } = plot.cursor;
  const away = (x) => Math.abs(plot.valToPos(x, "x") - left);
  if (FREE.includes(chart.series[0].kind)) {
    const all = chart.series.flatMap((s) => s.x.flatMap((xs, i) => pairs(xs, s.y[i]).map((p) => [...p, s])));
    const [x, y, own] = nearest(all, ([x, y]) => Math.hypot(away(x), plot.valToPos(y, "y") - top));
    return [own.label, `${chart.x.label}: ${format(x, chart.x)}`, `${chart.y.label}: ${format(y, chart.y)}`];
  }
  const place = nearest(chart.series[0].x, away);
  const lines = [`${chart.x.label}: ${format(place, chart.x)}`];
  for (const { kind, label, x, y } of [...chart.series].reverse()) {
    const i = nearest([...x.keys()], (i) => Math.abs(x[i] - place));
    const values = y.map((ys) => format(ys[i], chart.y)).join(kind === "paths" ? "; " : " to ");
    lines.push(`${label}${x[i] === place ? "" : ` (at ${format(x[i], chart.x)})`}: ${values}`);
  }
  for (const mark of chart.marks ?? []) {
    const x = nearest(mark.x, away);
    if (x != null && away(x) < 6) lines.push(`${mark.label} at ${format(x, chart.x)}`);
  }
  return lines;
}

function legend(chart) {
  const marks = (chart.marks ?? []).map((mark) => ({ ...mark, kind: "mark" }));
  let bands = 0;
  const entries = [...chart.series, ...marks].map(({ kind, label, colour }) => {
    const swatch = element("span", `swatch ${kind}`);
    swatch.style.background = colour + (kind === "band" && bands++ ? "58" : OPACITY[kind] ?? "");
    return element("span", "", swatch, label);
  });
  return element("div", "legend", ...entries);
}

// Adds the chart to `parent`, and returns a function that takes it away. A click calls `choose(x)`.
function draw(parent, chart, choose) {
  const [frame, hover] = [element("div", ""), element("div", "hover")];
  const figure = element("figure", chart.wide ? "chart wide" : "chart", frame, legend(chart));
  if (chart.caption) figure.append(element("figcaption", "", chart.caption));
  frame.setAttribute("role", "img");
  frame.setAttribute("aria-label", `${chart.y.label} against ${chart.x.label}`);
  parent.append(figure);
  const apart = chart.series.some((s) => ["bars", "ranges"].includes(s.kind));
  const xs = [chart.series.map((s) => s.x), apart ? (chart.marks ?? []).map((mark) => mark.x) : []];
  const across = extent(chart.x, xs, apart ? Math.max(0.05, 0.5 / chart.series[0].x.length) : 0.02);
  const up = extent(chart.y, chart.series.map((s) => s.y), 0.04);
  const size = () => ({ width: frame.clientWidth, height: chart.height ?? 230 });
  const { data, ...lines } = aligned(chart);
  const showHover = (plot) => {
    hover.hidden = !(plot.cursor.left >= 0);
    if (hover.hidden) return;
    hover.replaceChildren(...readings(plot, chart).map((text) => element("div", "", text)));
    const right = plot.cursor.left < plot.over.clientWidth / 2;
    Object.assign(hover.style, { left: right ? "" : "0", right: right ? "0" : "" });
  };
  const options = {
    ...size(),
    ...lines,
    padding: [10, 16, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: {
      x: { time: false, distr: chart.x.log ? 3 : 1, range: () => across },
      y: { distr: chart.y.log ? 3 : 1, range: () => up },
    },
    axes: [axisOptions(chart.x, false), axisOptions(chart.y, true)],
    hooks: { draw: [(plot) => drawOwn(plot, chart)], setCursor: [showHover] },
  };
  hover.hidden = true;
  const plot = new uPlot(options, data, frame);
  plot.over.append(hover);
  if (choose) {
    plot.over.style.cursor = "pointer";
    plot.over.addEventListener("click", (event) => {
      const left = event.clientX - plot.over.getBoundingClientRect().left;
      choose(nearest(chart.series[0].x, (x) => Math.abs(plot.valToPos(x, "x") - left)));
    });
  }
  const watcher = new ResizeObserver(() => frame.clientWidth !== plot.width && plot.setSize(size()));
  watcher.observe(frame);
  return () => {
    watcher.disconnect();
    plot.destroy();
    figure.remove();
  };
}
