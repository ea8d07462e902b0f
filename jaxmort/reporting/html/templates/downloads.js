// A chart's data as a CSV file.

function rowsOf(panel) {
  if (panel.heat) {
    const { x, y, rows } = heatCells(panel.heat);
    const cells = rows.flatMap((row, i) => row.map((value, j) => [x[j], y[i], value && +value.toPrecision(2)]));
    return [[panel.x, panel.y, `${panel.heat.label} (two digits)`], ...cells.filter((cell) => cell[2] !== null)];
  }
  const outer = panel.level ? ` ${percent(panel.level)}` : "";
  const records = panel.lines.flatMap((line, number) => {
    const columns = { [panel.y]: line.y };
    const bands = [[outer, ...line.band], ...line.inner.map(([share, ...ends]) => [` ${percent(share)}`, ...ends])];
    for (const [level, lower, upper] of bands.filter((band) => band.length > 1)) {
      Object.assign(columns, { [`Lower${level}`]: lower, [`Upper${level}`]: upper });
    }
    const values = Object.entries(columns).map(([name, packed]) => [name, numbers(packed)]);
    // Points that have no label of their own are the observations behind the line of their colour.
    const twin = panel.lines.find((other) => other.label && other.colour === line.colour);
    const name = line.label || (twin ? `${twin.label}, observed` : `Line ${number + 1}`);
    return numbers(line.x).map((x, i) => ({
      Line: name, [panel.x || "Group"]: panel.names[x] ?? x, ...Object.fromEntries(values.map(([key, all]) => [key, all[i]])),
    }));
  }).filter((record) => record[panel.y] !== null);
  const headings = [...new Set(records.flatMap(Object.keys))];
  return [headings, ...records.map((record) => headings.map((heading) => record[heading]))];
}

function asCell(value) {
  if (typeof value === "number") return +value.toPrecision(7);
  // A spreadsheet would run a name that starts as a formula does.
  return value ? `"${value.replace(/^[=+@-]/, "'$&").replaceAll('"', '""')}"` : "";
}

function download(panel, subject) {
  const text = rowsOf(panel).map((row) => `${row.map(asCell).join(",")}\n`).join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.download = `${`${subject} ${panel.title}`.trim().replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 120)}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}
