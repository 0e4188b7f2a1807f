// How each port's time divides up, and the tables of `treegate evaluate`.

const SHARES = [
  ["scheduled", "scheduled", "var(--frame)"],
  ["shaped", "shaped", PALETTE[2]],
  ["slack", "slack", "var(--closed)"],
  ["guard_bands", "guard bands", PALETTE[3]],
  ["other_traffic", "other traffic", PALETTE[1]],
];
const MOST_QUEUES = 24;
const TRANSPORTS = ["unicast", "IP multicast", "BIER", "SEET"];
const transportColour = (name) => ["#9c755f", "#8a94a0", PALETTE[0], "var(--accent)"][TRANSPORTS.indexOf(name)];

// Each row is [its name, its parts as [share, colour, tooltip], its figure].
function bars(rows) {
  const part = ([share, colour, title]) => html("span", { style: `width: ${100 * share}%; background: ${colour}`, title });
  return html("div", { class: "bars" }, rows.map(([name, parts, figure]) =>
    [html("span", {}, name), html("div", { class: "bar" }, parts.map(part)), html("span", {}, figure)]));
}

function showSplits(data) {
  $("bandwidth").hidden = data.ports.length === 0;
  const ports = data.busiest.slice(0, 12).map((port) => [data.linkName(port.link), port.split]);
  const rows = (data.mean_split ? [...ports, ["Mean between switches", data.mean_split]] : ports).map(([name, split]) =>
    [name, SHARES.map(([key, label, colour]) => [split[key], colour, `${label}: ${percent(split[key])}`]), 
      `${split.shaped > 0 ? `${percent(split.shaped)} shaped, ` : ""}${percent(split.other_traffic)} left`]);
  const rest = data.ports.length > 12 && ` · the busiest 12 of ${data.ports.length} ports`;
  fill($("splits"), [bars(rows), html("p", { class: "legend" }, SHARES.map(([, label, colour]) => swatch(colour, label)), rest)]);
}

// The chosen stream's queues along its way, or else the slowest.
function showQueues(data, stream) {
  const own = stream?.shaper && !stream.frames && stream.links.flatMap((link) => data.queues.filter((queue) => queue.link === link && queue.queue === stream.queue));
  const shown = own || data.queues.toSorted((a, b) => b.delay - a.delay).slice(0, MOST_QUEUES);
  const row = ({ link, queue, slope, delay, backlog }) =>
    html("tr", {}, [data.linkName(link), queue, slope === null ? "none" : rate(slope), duration(delay), `${backlog.toLocaleString("en")} B`].map((text) => html("td", {}, text)));
  $("queues").hidden = data.queues.length === 0;
  fill($("queue-table"), [headings(["port", "queue", "idle slope", "longest delay", "most backlog"]), shown.map(row)]);
  $("queue-note").textContent = own ? `Those of ${stream.name}.` : shown.length < data.queues.length ? `The slowest ${shown.length} of ${data.queues.length}.` : "";
}

function totals(title, study, column) {
  const most = Math.max(1, ...study.rows.map((row) => row[column]));
  const rows = study.rows.map((row) =>
    [row.transport, [[row[column] / most, transportColour(row.transport), ""]], row[column].toLocaleString("en")]);
  return html("figure", {}, html("h3", {}, title), html("p", { class: "note" }, study.workload), bars(rows));
}

// Both axes are logarithmic.
function byGroupSize(title, study, column) {
  const [width, height, rows] = [520, 220, study.rows.filter((row) => row[column] > 0)];
  const [sizes, highest] = [[...new Set(rows.map((row) => row.receivers))], Math.max(2, ...rows.map((row) => row[column]))];
  const x = (size) => 44 + ((width - 60) * Math.log(size)) / Math.log(Math.max(2, ...sizes));
  const y = (value) => height - 36 - ((height - 48) * Math.log(Math.max(1, value))) / Math.log(highest);
  const stride = Math.ceil(Math.log2(highest) / 5);
  const levels = Array.from({ length: 6 }, (_, power) => 2 ** (stride * power)).filter((level) => level <= highest);
  const grid = levels.map((level) => [
    svg("line", { x1: 44, x2: width - 16, y1: y(level), y2: y(level), stroke: "var(--line)" }),
    svg("text", { x: 38, y: y(level) + 4, class: "faint", "text-anchor": "end" }, level),
  ]);
  const marks = sizes.filter((size, index) => index === sizes.length - 1 || x(sizes.at(-1)) - x(size) > 28)
    .map((size) => svg("text", { x: x(size), y: height - 20, class: "faint", "text-anchor": "middle" }, size));
  const series = [...Map.groupBy(rows, (row) => row.transport)].map(([name, points]) => [
    svg("polyline", { points: points.map((row) => [x(row.receivers), y(row[column])]).join(" "), fill: "none", stroke: transportColour(name), "stroke-width": 2 }),
    points.map((row) => svg("circle", { cx: x(row.receivers), cy: y(row[column]), r: 3, fill: transportColour(name) },
      tooltip(`${name}, ${counted(row.receivers, "receiver")}: ${row[column]}`))),
  ]);
  const caption = svg("text", { x: width / 2, y: height - 4, class: "faint", "text-anchor": "middle" }, "receivers");
  return html("figure", {}, html("h3", {}, title), html("p", { class: "note" }, study.workload),
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title }, grid, marks, caption, series),
    html("figcaption", {}, TRANSPORTS.map((name) => swatch(transportColour(name), name))));
}

function showStudies({ traffic, group_size: sizes }) {
  const error = traffic.error ?? sizes.error;
  fill($("charts"), error ? html("p", { class: "note" }, `There is nothing to compare: ${error}.`) : [
    totals("Packets on all links", traffic, "packets"),
    totals("Bytes on all links", traffic, "bytes"),
    byGroupSize("Bytes against IP multicast", sizes, "bytes_vs_ip"),
    byGroupSize("Packets from the source", sizes, "source_packets"),
  ]);
}
