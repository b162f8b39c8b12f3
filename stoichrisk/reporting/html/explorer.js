// Lets the reader choose a point of the sweep, and shows the sections that explorer.py made for it.

const data = JSON.parse(document.getElementById("data").textContent);
const view = document.getElementById("point");
const count = data.risks[0].length;
let [chosen, erasers] = [data.first, []];

// The last axis changes fastest.
const strides = data.axes.map((_, i) => data.axes.slice(i + 1).reduce((n, a) => n * a.values.length, 1));
const placeOn = (axis) => Math.floor(chosen / strides[axis]) % data.axes[axis].values.length;
const moved = (axis, place) => chosen + (place - placeOn(axis)) * strides[axis];
const varying = [...data.axes.keys()].filter((axis) => data.axes[axis].values.length > 1);

const menus = varying.map((axis) => {
  const menu = element("select", "", ...data.axes[axis].texts.map((text) => new Option(text)));
  menu.addEventListener("change", () => show(moved(axis, menu.selectedIndex)));
  document.getElementById("choice").append(element("label", "", data.axes[axis].label, menu));
  return menu;
});

async function sectionsOf(point) {
  const packed = data.blocks[Math.floor(point / data.block)];
  const bytes = packed && Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = bytes && new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const found = stream && (await new Response(stream).json())[point];
  const advice = `stoichrisk report DIR --point ${point} --figures FOLDER draws it.`;
  const absent = `The sweep is too large for one file to hold every point. ${advice}`;
  return found ?? [{ heading: `Point ${point}`, paragraphs: [absent], charts: [] }];
}

function table([headings, rows]) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const lines = [row("th", headings), ...rows.map((cells) => row("td", cells))];
  return element("div", "scroll", element("table", "", ...lines));
}

// The risk on the line through the chosen point, along the axis with the most values.
function drawAlong() {
  const axis = nearest(varying, (axis) => -data.axes[axis].values.length);
  const { label, percent, values } = data.axes[axis];
  const places = [...values.keys()].sort((a, b) => values[a] - values[b]);
  const x = places.map((place) => values[place]);
  const [risk, ...edges] = data.risks.map((all) => places.map((place) => all[moved(axis, place)]));
  const tiny = risk.some((value) => value > 0 && value < 1e-4);
  const chart = {
    caption: `Point ${chosen}. Click on the curve to choose another. Any chart shows its values under the pointer.`,
    x: { label, percent, log: x[0] > 0 && x.at(-1) > 4 * x[x.length >> 1] },
    y: { label: "risk", log: tiny, percent: !tiny, span: tiny ? null : [0, null] },
    series: [
      { kind: "band", label: "95% interval", colour: data.colour, x, y: edges },
      { kind: "dots", label: "risk", colour: data.colour, x, y: [risk], joined: true },
    ],
    marks: [{ label: "chosen", colour: "#222222", x: [values[placeOn(axis)]] }],
    height: 170,
  };
  const choose = (value) => show(moved(axis, values.indexOf(value)));
  return draw(document.getElementById("along"), chart, choose);
}

async function show(point) {
  chosen = point;
  menus.forEach((menu, i) => (menu.selectedIndex = placeOn(varying[i])));
  const sections = await sectionsOf(point);
  if (point !== chosen) return; // the reader has gone on meanwhile
  const scrolled = window.scrollY;
  erasers.forEach((erase) => erase());
  erasers = varying.length ? [drawAlong()] : [];
  view.replaceChildren();
  for (const section of sections) {
    const charts = element("div", "charts");
    const paragraphs = section.paragraphs.filter(Boolean).map((text) => element("p", "", text));
    view.append(element("h2", "", section.heading), ...paragraphs, charts);
    erasers.push(...section.charts.map((chart) => draw(charts, chart)));
    if (section.table) view.append(table(section.table));
  }
  queueMicrotask(() => window.scrollTo(window.scrollX, scrolled)); // once uPlot has its size
  view.dataset.point = point;
}

function linked(address) {
  const point = Number(/^#point=(\d+)$/.exec(address)?.[1]);
  return point < count ? point : null;
}

async function visit(point) {
  await show(point);
  document.getElementById("explorer").scrollIntoView();
}

document.addEventListener("click", (event) => {
  const point = linked(event.target.hash);
  if (point != null) visit(point);
});
if (linked(location.hash) == null) show(data.first);
else visit(linked(location.hash));
