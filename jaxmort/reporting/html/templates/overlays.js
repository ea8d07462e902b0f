// Several series on one pair of axes. Each line comes with its role, from `roles_in` in overlays.py.

function merged(members) {
  const roles = (line) => Object.fromEntries({{ role_fields|tojson }}.map((field, i) => [field, line.role[i]]));
  const kinds = [...new Set(members.flatMap(({ panel }) => panel.lines.map((line) => roles(line).kind)))].filter(Boolean);
  const lines = members.flatMap(({ series, number, panel }, position) => panel.lines.map((line) => {
    const role = roles(line), name = series.marked ? `${series.name} (not plausible)` : series.name;
    if (role.is_shared) return { ...line, unlisted: position > 0 };
    return {
      ...line, colour: PALETTE[number % PALETTE.length], group: name, style: role.style,
      dash: Math.max(kinds.indexOf(role.kind), 0), label: role.label.replace({{ name_mark|tojson }}, () => name),
      legend: name, unlisted: !role.is_listed, band: role.has_band ? line.band : [], inner: [],
    };
  }));
  return { ...members[0].panel, lines, dashKey: kinds };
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
