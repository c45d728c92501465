// A tap names the nearest point within a finger's reach, and rings its subject's other points.
export default ({ plot, x, y, source, picked, told, readout }, tap) => {
  const { data } = source;
  const across = plot.inner_width / (plot.x_range.end - plot.x_range.start);
  const up = plot.inner_height / (plot.y_range.end - plot.y_range.start);
  let nearest = -1;
  let reach = 24;
  for (let row = 0; row < data[x].length; row++) {
    const distance = Math.hypot((data[x][row] - tap.x) * across, (data[y][row] - tap.y) * up);
    if (distance < reach) [nearest, reach] = [row, distance];
  }
  const whose = data.subject[nearest] === "not named" ? data.recording : data.subject;
  const rows = nearest < 0 ? [] : [...whose.keys()].filter((row) => whose[row] === whose[nearest]);
  picked.data = Object.fromEntries(
    Object.keys(picked.data).map((name) => [name, rows.map((row) => data[name][row])]),
  );

  const said = (value) => (typeof value === "string" ? value : isNaN(value) ? "–" : +value.toFixed(2));
  const line = document.getElementById(readout);
  line.dataset.hint ??= line.textContent;
  line.toggleAttribute("data-subject", nearest >= 0);
  line.textContent = nearest < 0
    ? line.dataset.hint
    : told.map(([name, label]) => `${label}: ${said(data[name][nearest])}`).join(" · ");
};
