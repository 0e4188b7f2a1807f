// Puts the parts together, from the data in the page or from a running controller.

const MOST_LISTED = 200;

// `problems` and `loads` come only from a controller. They go by a key and by a link.
const state = { data: null, chosen: null, problems: new Map(), loads: new Map() };
const networkMap = new NetworkMap();
const gantt = new Gantt((stream) => pick(keyOf(stream)));
const streamTable = new StreamTable();

const keyOf = (item) => `${item.kind ?? (item.transport ? "group" : "stream")} ${item.name}`;
const problemOf = (item) => state.problems.get(item.copy_of ? `stream ${item.copy_of}` : keyOf(item));
const linkTo = (item, text) => html("a", { href: `#${encodeURIComponent(keyOf(item))}`, onclick: () => $("map").scrollIntoView({ block: "nearest" }) }, text);
const matchesSearch = (item) => `${item.name} ${item.address ?? ""}`.toLowerCase().includes($("search").value.toLowerCase());

// A planned time, and what it is on the wire if that differs.
function bothTimes(nanos) {
  const scale = state.data.time_scale;
  return scale > 1 ? `${duration(nanos)} (stretched: ${duration(nanos * scale)})` : duration(nanos);
}

function show(data) {
  data.nodes = [...data.switches, ...data.hosts];
  const endName = ({ from, port }) => data.nodes[from].name + (port === undefined ? "" : `:${port}`);
  data.linkName = (id) => `${endName(data.links[id])} → ${endName(data.links[id ^ 1])}`;
  data.busiest = data.ports.toSorted((a, b) => a.split.other_traffic - b.split.other_traffic);
  data.items = [...data.groups, ...data.streams, ...data.rejected];
  state.data = data;
  document.querySelector("main").hidden = false;
  document.title = $("title").textContent = data.title ?? "treegate";
  $("stretch").textContent = data.time_scale > 1
    ? `Times are as planned. The switches run the schedule ${data.time_scale.toLocaleString("en")} times slower.` : "";
  $("summary").textContent = summary(data);
  showProblems(data);
  showSplits(data);
  streamTable.draw();
  choose(state.chosen ?? (data.items[0] ? keyOf(data.items[0]) : ""));
}

function summary(data) {
  const cycle = data.ports.some((port) => port.gcl) ? ` in a cycle of ${bothTimes(data.cycle)}` : "";
  const streams = data.streams.filter((stream) => !stream.copy_of).length;
  return [
    counted(data.switches.length, "switch", "switches"), counted(data.hosts.length, "host"), counted(data.groups.length, "group"),
    streams ? counted(streams, "stream") + cycle : "no stream", data.rejected.length > 0 && `${data.rejected.length} rejected`,
  ].filter(Boolean).join(" · ");
}

// A controller's own list has the worst first, and the rejections too.
function showProblems(data) {
  const rejected = data.rejected.map(({ kind, name, reason }) => ({ of: kind, name, message: `${name} is rejected: ${reason}` }));
  const broken = (state.problems.size > 0 ? [...state.problems.values()] : rejected).map(({ of, name, message }) =>
    html("li", { class: "offender" }, ["stream", "group"].includes(of) ? linkTo({ kind: of, name }, message) : message));
  const stale = data.stale ? [html("li", { class: "offender" }, "This controller does not lead, so what it shows may be out of date.")] : [];
  const lines = [...stale, ...broken, ...data.warnings.map((text) => html("li", {}, text))];
  $("problems").hidden = lines.length === 0;
  fill($("problem-list"), lines);
}

function list() {
  const part = (label, items) => {
    const found = items.filter(matchesSearch);
    const options = found.slice(0, MOST_LISTED).map((item) => html("option", { value: keyOf(item), title: item.name }, item.name));
    return found.length > 0 && html("optgroup", { label: found.length > MOST_LISTED ? `${label} (${MOST_LISTED} of ${found.length})` : label }, options);
  };
  const { groups, streams, rejected } = state.data;
  fill($("items"), [html("option", { value: "" }, "Nothing chosen"), part("Groups", groups), part("Streams", streams), part("Rejected", rejected)]);
  $("items").value = state.chosen;
}

function describe(item) {
  if (item.reason) return `${item.name} is rejected: ${item.reason}.`;
  const { nodes } = state.data;
  const what = item.transport ? `${item.address} by ${item.transport}` : describeStream(item);
  const receivers = listed(item.receivers.map((host) => nodes[host].name), 6) || "no one";
  const problem = problemOf(item);
  return [`${what}, from ${nodes[item.source].name} to ${receivers}.`, problem ? html("span", { class: "offender" }, ` But ${problem.message}.`) : null];
}

function describeStream(stream) {
  const frames = stream.frames_a_period > 1 ? `${stream.frames_a_period} frames of ` : "";
  const sizes = `${stream.min_size < stream.size ? `${stream.min_size} to ` : ""}${stream.size} B`;
  const traffic = stream.traffic ?? `${frames}${sizes} every ${bothTimes(stream.period)}`;
  return `${stream.match ? `${stream.match}: ` : ""}${traffic} in queue ${stream.queue}`;
}

function choose(key) {
  const { data } = state;
  const item = data.items.find((other) => keyOf(other) === key) ?? null;
  const carried = item?.reason ? null : item;
  state.chosen = key;
  list();
  fill($("about"), item ? describe(item) : key && `There is no ${key}.`);
  networkMap.show(data, item);
  showHeader(data, carried);
  gantt.show(data, carried?.shaper ? carried : null);
  showBounds(data, carried);
  showQueues(data, carried);
  showTraces(data.traces ?? []);
}

// A choice of the reader's goes to the address bar, so that it can be passed on.
function pick(key) {
  history.replaceState(null, "", `#${encodeURIComponent(key)}`);
  choose(key);
}

// As in report.html#stream%20servo. Links that spell the space as + still work.
function keyInAddress() {
  const text = location.hash.slice(1).replace(/^(stream|group)\+/, "$1 ");
  try {
    return decodeURIComponent(text) || null;
  } catch {
    return text.replaceAll("%20", " ");
  }
}

$("search").oninput = () => [list(), streamTable.draw()];
$("search").onkeydown = (event) => {
  const first = $("items").querySelector("optgroup option");
  if (!first || !["Enter", "ArrowDown"].includes(event.key)) return;
  event.preventDefault();
  pick(first.value);
  if (event.key === "ArrowDown") $("items").focus();
};
document.onkeydown = (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  $("search").focus();
};
$("items").onchange = () => pick($("items").value);
window.onresize = () => state.data && choose(state.chosen);
window.onhashchange = () => {
  state.chosen = keyInAddress() ?? "";
  if (state.data) choose(state.chosen);
};

state.chosen = keyInAddress();
const embedded = JSON.parse($("data").textContent);
if (embedded?.comparison) {
  showComparison(embedded.comparison);
} else if (embedded) {
  show(embedded);
  $("evaluation").hidden = !embedded.studies;
  if (embedded.studies) showStudies(embedded.studies);
} else {
  goLive();
}
