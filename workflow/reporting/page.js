
// The page's behaviour: drawing charts when they come into view, saving them, sorting and finding.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const regions = new Map(all(".region").map((region) => [region.querySelector(".name").textContent, region]));
const tip = document.getElementById("tip");
const runColours = new Map(); // a compared run keeps its colour in every chart

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

async function unpack(holder) {
  const bytes = Uint8Array.from(atob(holder.dataset.charts), (letter) => letter.charCodeAt(0));
  const charts = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
  for (const chart of charts) {
    chart.flag = known([holder.dataset.flag, "simulated" in document.body.dataset ? "simulated" : null]).join(", ");
    chart.series?.forEach((series, i) => {
      if (chart.byRun && !runColours.has(series.name)) runColours.set(series.name, colour(runColours.size));
      series.ink = chart.byRun ? runColours.get(series.name) : colour(i);
    });
  }
  return charts;
}

// Saving

function addSaveButtons(figure, name, picture) {
  const buttons = element(figure, "div", { className: "save" });
  element(buttons, "button", { textContent: "SVG", title: "Save as SVG" }).onclick = () => {
    const href = picture.src ?? "data:image/svg+xml," + encodeURIComponent(new XMLSerializer().serializeToString(picture));
    Object.assign(document.createElement("a"), { href, download: `${name}.svg` }).click();
  };
  element(buttons, "button", { textContent: "PDF", title: "Print this figure alone: choose Save as PDF" }).onclick = () => {
    const printed = document.getElementById("printed"), copy = picture.cloneNode(true);
    const [width, height] = picture.src ? [picture.naturalWidth, picture.naturalHeight] : [picture.width.baseVal.value, picture.height.baseVal.value];
    printed.replaceChildren(copy);
    element(printed, "style", { textContent: `@page { size: ${width + 2}px ${height + 2}px; margin: 0 } #printed style { display: none }` });
    document.body.classList.add("printing-figure");
    window.print();
  };
  return buttons;
}

addEventListener("afterprint", () => {
  document.body.classList.remove("printing-figure");
  document.getElementById("printed").replaceChildren();
});

// Drawing

function addChart(parent, chart, width, name) {
  const figure = element(parent, "figure"), svg = figure.appendChild(draw(chart, width));
  svg.onpointerleave = () => (tip.hidden = true);
  svg.onpointermove = (event) => {
    const found = svg.describe?.(event);
    tip.hidden = !found;
    tip.textContent = found?.text ?? "";
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${event.clientY + 16}px`;
    svg.style.cursor = found?.region ? "pointer" : "";
  };
  svg.onclick = (event) => {
    const region = regions.get(svg.describe?.(event)?.region);
    if (region) location.hash = region.id;
  };
  return { figure, buttons: addSaveButtons(figure, name, svg) };
}

function drawPanels(holder, charts) {
  const region = holder.closest(".region").querySelector(".name").textContent;
  for (const chart of charts) {
    const isWide = Boolean(chart.observed || chart.held || chart.rows);
    addChart(holder, chart, isWide ? 580 : 380, `${region} ${chart.title}`).figure.classList.toggle("wide", isWide);
  }
}

function drawTabs(holder, charts) {
  const tabs = element(holder, "div", { className: "tabs" }), stage = element(holder, "div");
  const choose = (chosen) => {
    const chart = charts[chosen];
    all("button", tabs).forEach((tab, i) => tab.setAttribute("aria-pressed", i === chosen));
    stage.replaceChildren();
    const { buttons } = addChart(stage, chart, Math.min(900, Math.max(380, holder.clientWidth)), chart.title);
    if (chart.rows.length <= MOST_NAMED_ROWS) return;
    element(buttons, "button", { textContent: chart.named ? "Fit on one screen" : "Name every region" }).onclick = () => {
      chart.named = !chart.named;
      choose(chosen);
    };
  };
  charts.forEach((chart, i) => (element(tabs, "button", { textContent: chart.title }).onclick = () => choose(i)));
  choose(0);
}

async function fill(holder) {
  if (holder.isFilled) return;
  holder.isFilled = true;
  (holder.matches(".tabbed") ? drawTabs : drawPanels)(holder, await unpack(holder));
}

all(".tabbed, .region[open] .panels").forEach(fill);
for (const region of regions.values()) region.ontoggle = () => region.open && all(".panels", region).forEach(fill);
for (const figure of all(".picture")) addSaveButtons(figure, figure.dataset.title, figure.querySelector("img"));

// Going to a region, sorting and finding

function reveal(hash) {
  const region = document.getElementById(hash.slice(1));
  if (!region?.matches(".region")) return;
  Object.assign(region, { open: true, hidden: false });
  region.scrollIntoView();
}

addEventListener("hashchange", () => reveal(location.hash));
addEventListener("click", (event) => event.target.hash && reveal(event.target.hash));
reveal(location.hash);

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0], isNumeric = heading.matches(".n");
  const was = heading.getAttribute("aria-sort"), descending = was ? was === "ascending" : isNumeric;
  all("th", heading.parentNode).forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const compare = isNumeric ? (a, b) => a - b : new Intl.Collator(undefined, { numeric: true }).compare;
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return [isNumeric ? cell.dataset.key : cell.textContent.trim(), row];
  });
  // Blanks go last either way.
  keyed.sort(([a], [b]) => (!a || !b ? !a - !b : descending ? compare(b, a) : compare(a, b)));
  body.append(...keyed.map(([, row]) => row));
}

for (const heading of all(".sortable th")) {
  heading.tabIndex = 0;
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => event.key === "Enter" && sortBy(heading);
}

for (const box of all("input[type=search]")) {
  const items = all(box.parentNode.id === "regions" ? ".region" : "tbody tr", box.parentNode);
  box.oninput = () => {
    const wanted = box.value.trim().toLowerCase();
    for (const item of items) item.hidden = !item.querySelector(".name, a").textContent.toLowerCase().includes(wanted);
  };
}
