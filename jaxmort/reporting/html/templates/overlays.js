// Several series on one pair of axes, by the rules that overlays.py has for Matplotlib.

const isMain = (line) => line.style !== "points" && line.colour !== GREY;
const isYardstick = (line) => line.style === "dashed" && line.colour === GREY;

// The first main line of each colour. Later ones, as a model's other origins, are of its kind.
function kindsOf(panel) {
  const main = panel.lines.filter(isMain);
  return main.filter((line) => line === main.find((other) => other.colour === line.colour));
}

// A colour for each series, and dashes for each kind of line that a series has.
function merged(members) {
  const labels = members.map(({ panel }) => kindsOf(panel).map((line) => line.label));
  const shareKey = labels.every((own) => JSON.stringify(own) === JSON.stringify(labels[0]));
  const lines = members.flatMap(({ series, number, panel }, position) => {
    const kinds = kindsOf(panel), name = series.marked ? `${series.name} (not plausible)` : series.name;
    const listed = kinds.length > 1 && !shareKey ? kinds : [kinds[0] ?? panel.lines[0]];
    return panel.lines.map((line) => {
      if (isYardstick(line)) return { ...line, unlisted: position > 0 };
      const kind = kinds.findIndex((own) => isMain(line) && own.colour === line.colour);
      const ownLabel = kind < 0 ? line.label : kinds.length > 1 ? kinds[kind].label : "";
      const label = ownLabel ? `${name}: ${ownLabel}` : name;
      const style = kind < 0 ? line.style : series.marked && kinds.length === 1 ? "dashed" : "line";
      return {
        ...line, label, style, dash: Math.max(kind, 0), legend: listed.length > 1 ? label : name,
        colour: PALETTE[number % PALETTE.length], group: name,
        unlisted: !listed.includes(line), band: kinds.length > 1 ? [] : line.band,
      };
    });
  });
  return { ...members[0].panel, lines, dashKey: shareKey && labels[0].length > 1 ? labels[0] : [] };
}

// One chart for each title. Heat maps stay apart.
function overlaid(chosen) {
  const alike = new Map();
  chosen.forEach((series, number) => {
    for (const panel of series.charts) {
      const title = panel.heat ? `${panel.title}: ${series.name}` : panel.title;
      alike.set(title, [...(alike.get(title) ?? []), { series, number, panel }]);
    }
  });
  return [...alike].map(([title, members]) => ({ ...merged(members), title }));
}
