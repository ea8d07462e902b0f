// Search, sort, and choose the series to draw. Text from data is only ever set as text.

const dataOf = (id) => JSON.parse(document.getElementById(id).textContent);
const rows = [...document.querySelectorAll("tr[data-series]")];

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Charts are drawn as they come into view, so that the page opens at once.
const waiting = new Map();
function drawNow(plot) {
  const panel = waiting.get(plot);
  if (!panel) return;
  waiting.delete(plot);
  watcher.unobserve(plot);
  draw(plot, panel).then(() => plot.closest("#overview") && plot.on("plotly_click", (event) => chooseLine(event, panel)));
}
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => drawNow(entry.target)),
  { rootMargin: "200px" },
);

function fill(container, panels, subject = "") {
  for (const plot of container.querySelectorAll(".plot")) {
    waiting.delete(plot);
    watcher.unobserve(plot);
    Plotly.purge(plot);
  }
  container.replaceChildren(...panels.map((panel) => {
    const figure = element("figure"), plot = element("div", "", "plot");
    const explanation = `${panel.explanation} ${shadingInWords(panel)}`.trim();
    const save = element("button", "Download data", "download screen");
    save.addEventListener("click", () => download(panel, subject));
    figure.append(save, element("figcaption", panel.title), element("p", explanation), plot);
    waiting.set(plot, panel);
    watcher.observe(plot);
    return figure;
  }));
}

// One series is shown by a click, and several by their ticks.
let ticked = [];
function show(chosen, areTicked = false) {
  ticked = areTicked ? chosen : [];
  for (const row of rows) {
    row.classList.toggle("chosen", chosen.includes(row.dataset.series));
    row.querySelector("input").checked = ticked.includes(row.dataset.series);
  }
  const series = chosen.map((number) => dataOf(`series-${number}`));
  const names = series.map((one) => one.name).join("; ");
  document.getElementById("chosen").textContent = names || "No series is chosen";
  const paragraphs = series.flatMap((one) => one.remarks.map((remark) => {
    const subject = remark.case ? `${one.name} (${remark.case})` : one.name;
    return element("p", `${subject}: ${remark.text}.`, remark.warns ? "warning" : "quiet");
  }));
  document.getElementById("remarks").replaceChildren(...paragraphs);
  fill(document.getElementById("details"), series.length === 1 ? series[0].charts : overlaid(series), names);
}

function chooseLine(event, panel) {
  const population = event.points[0].data.meta.population;
  const fits = (row) => {
    const series = dataOf(`series-${row.dataset.series}`);
    return series.population === population && panel.title.includes(`: ${series.sex},`);
  };
  const row = rows.filter((one) => one.dataset.words.includes(population.toLowerCase())).find(fits);
  if (!row) return;
  show([row.dataset.series]);
  document.getElementById("chosen").scrollIntoView({ behavior: "smooth" });
}

for (const row of rows) {
  const number = row.dataset.series;
  row.addEventListener("click", (event) => {
    const adds = event.target.closest(".pick") || event.ctrlKey || event.metaKey;
    const others = ticked.filter((one) => one !== number);
    show(!adds ? [number] : others.length < ticked.length ? others : [...ticked, number], Boolean(adds));
  });
  row.addEventListener("keydown", (event) => event.key === "Enter" && show([number]));
}

const SEXES = ["female", "male", "total"];

// The rows that have every word typed; failing that, those of any of the places typed.
function matching(all, typed) {
  const wordsOf = (row) => row.dataset.words.split(/[\s,]+/);
  // A whole word wins, so that UK is not Ukraine, nor male female.
  const whole = typed.filter((word) => all.some((row) => wordsOf(row).includes(word)));
  const has = (row) => (word) => (whole.includes(word) ? wordsOf(row) : row.dataset.words).includes(word);
  const exact = all.filter((row) => typed.every(has(row)));
  const sexes = typed.filter((word) => SEXES.includes(word)), places = typed.filter((word) => !SEXES.includes(word));
  const hasAny = (row, words) => !words.length || words.some(has(row));
  return exact.length ? exact : all.filter((row) => hasAny(row, places) && hasAny(row, sexes));
}

for (const box of document.querySelectorAll("input[type=search]")) {
  box.addEventListener("input", () => {
    const all = [...box.nextElementSibling.querySelectorAll("tbody tr")];
    const found = new Set(matching(all, box.value.toLowerCase().split(/[\s,]+/).filter(Boolean)));
    for (const row of all) row.hidden = !found.has(row);
    box.nextElementSibling.querySelector(".no-match").hidden = found.size > 0;
  });
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? 1 : -1, body = heading.closest("table").tBodies[0];
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const value = (row) => parseFloat(text(row).replaceAll(",", ""));
  const order = (a, b) => !text(a) - !text(b) || sign * (value(a) - value(b) || text(a).localeCompare(text(b)));
  body.append(...[...body.rows].sort(order));
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement, order = heading.ariaSort === "ascending" ? "descending" : "ascending";
    for (const other of heading.parentElement.children) other.ariaSort = null;
    heading.ariaSort = order;
    sortBy(heading);
  });
}

// The first table has its figures for every year. A column with two of them is a band.
const yearBox = document.getElementById("year");
yearBox?.addEventListener("change", () => {
  const table = document.querySelector("table"), { widths, rows: byRow } = dataOf("by-year");
  const headings = [...table.tHead.rows[0].cells].map((cell) => cell.dataset.text);
  for (const row of table.tBodies[0].rows) {
    const figures = numbers(byRow[row.dataset.number]), inAYear = figures.length / yearBox.length;
    const ofYear = figures.slice(inAYear * yearBox.selectedIndex);
    for (const [heading, width] of widths) {
      const values = ofYear.splice(0, width), digits = width > 1 ? 1 : 2;
      const isKnown = values.length && !values.includes(null);
      row.cells[headings.indexOf(heading)].textContent = isKnown ? values.map((value) => value.toFixed(digits)).join(" to ") : "";
    }
  }
  const sorted = table.querySelector("th[aria-sort]");
  if (sorted) sortBy(sorted);
});

// Paper has two columns, and every chart must be drawn before it is printed.
const PRINTED_WIDTH = 335;
addEventListener("beforeprint", () => {
  [...waiting.keys()].forEach(drawNow);
  for (const plot of document.querySelectorAll(".plot")) Plotly.relayout(plot, { width: PRINTED_WIDTH });
});
addEventListener("afterprint", () => {
  for (const plot of document.querySelectorAll(".plot")) Plotly.relayout(plot, { width: null, autosize: true });
});

const overview = document.getElementById("overview");
if (overview) fill(overview, dataOf("overview-data"));
if (rows.length) show([(rows.find((row) => !row.matches(".bad")) ?? rows[0]).dataset.series]);
