// Puts the parts together, from the data in the page or from a running controller.

const MOST_LISTED = 200;
const POLL_MS = 2000;

const state = { data: null, chosen: null };
const networkMap = new NetworkMap();
const gantt = new Gantt((stream) => choose(keyOf(stream)));

const keyOf = (item) => `${item.transport ? "group" : "stream"} ${item.name}`;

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
  data.items = [...data.groups, ...data.streams];
  state.data = data;
  document.querySelector("main").hidden = false;
  document.title = $("title").textContent = data.title ?? "treegate";
  const cycle = data.ports.length ? ` in a cycle of ${bothTimes(data.cycle)}` : "";
  const streams = data.streams.length ? counted(data.streams.length, "stream") + cycle : "no stream";
  $("stretch").textContent = data.time_scale > 1
    ? `Times are as planned. The switches run the schedule ${data.time_scale.toLocaleString("en")} times slower.` : "";
  $("summary").textContent = [
    counted(data.switches.length, "switch", "switches"), counted(data.hosts.length, "host"), counted(data.groups.length, "group"), streams,
  ].join(" · ");
  const stale = data.stale ? ["This controller does not lead, so what it shows may be out of date."] : [];
  const problems = [...stale, ...data.rejected.map(({ name, reason }) => `${name} is rejected: ${reason}`), ...data.warnings];
  $("problems").hidden = problems.length === 0;
  fill($("problem-list"), problems.map((text) => html("li", {}, text)));
  showSplits(data);
  choose(state.chosen ?? (data.items[0] ? keyOf(data.items[0]) : ""));
}

function list() {
  const search = $("search").value.toLowerCase();
  const part = (label, items) => {
    const found = items.filter((item) => `${item.name} ${item.address ?? ""}`.toLowerCase().includes(search));
    const options = found.slice(0, MOST_LISTED).map((item) => html("option", { value: keyOf(item) }, item.name));
    return found.length > 0 && html("optgroup", { label: found.length > MOST_LISTED ? `${label} (${MOST_LISTED} of ${found.length})` : label }, options);
  };
  fill($("items"), [html("option", { value: "" }, "Nothing chosen"), part("Groups", state.data.groups), part("Streams", state.data.streams)]);
  $("items").value = state.chosen;
}

function choose(key) {
  const { data } = state;
  const item = data.items.find((other) => keyOf(other) === key) ?? null;
  state.chosen = key;
  list();
  const what = item && (item.transport ? `${item.address} by ${item.transport}` : describeStream(item));
  const receivers = listed(item?.receivers.map((host) => data.nodes[host].name) ?? [], 6) || "no one";
  $("about").textContent = item ? `${what}, from ${data.nodes[item.source].name} to ${receivers}.` : "";
  networkMap.show(data, item);
  showHeader(data, item);
  gantt.show(data, item?.frames ? item : null);
  showBounds(data, item);
  showTraces(data.traces ?? []);
}

async function ask(route) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(route, { headers: token ? { authorization: `Bearer ${token}` } : {} });
  $("login").hidden = response.status !== 401;
  const answer = await response.json();
  if (!response.ok) throw new Error(response.status === 401 ? "it needs its token" : answer.error);
  return answer;
}

// The plan is fetched again only after something has happened, and only while the page is seen.
async function follow(seen) {
  try {
    const health = await ask("health");
    $("status").textContent = `${health.role}, ${health.switches_up} of ${health.switches} up${health.settled ? "" : ", working"}`;
    if (health.last_event !== seen && !document.hidden) {
      show(await ask("v1/report"));
      const events = await ask(`v1/events?after=${Math.max(0, health.last_event - 30)}`);
      const time = (event) => new Date(event.time_us / 1000).toLocaleTimeString();
      fill($("events"), events.reverse().slice(0, 30).map((event) => html("li", {}, `${time(event)} ${event.message}`)));
      seen = health.last_event;
    }
    if (!document.hidden) {
      showPolicing(await ask("v1/policing"));
      showProtection(await ask("v1/protection"));
    }
  } catch (error) {
    [$("status").textContent, seen] = [`No answer from the controller: ${error.message}`, null];
  }
  setTimeout(follow, POLL_MS, seen);
}

function goLive() {
  const evaluate = async () => {
    fill($("charts"), html("p", { class: "note" }, "Counting…"));
    showStudies(await ask("v1/report/studies").catch((error) => ({ traffic: { error: error.message } })));
  };
  $("evaluation").firstElementChild.append(html("button", { onclick: evaluate }, "Count now"));
  $("log").hidden = false;
  $("login").onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", $("token").value.trim());
  };
  follow(null);
}

$("search").oninput = list;
$("items").onchange = () => choose($("items").value);
window.onresize = () => state.data && choose(state.chosen);

const embedded = JSON.parse($("data").textContent);
if (embedded?.comparison) {
  showComparison(embedded.comparison);
} else if (embedded) {
  // A link may name what to show, as in report.html#stream%20servo.
  state.chosen = new URLSearchParams(`key=${location.hash.slice(1)}`).get("key") || null;
  show(embedded);
  $("evaluation").hidden = !embedded.studies;
  if (embedded.studies) showStudies(embedded.studies);
} else {
  goLive();
}

function describeStream(stream) {
  const sizes = `${stream.min_size < stream.size ? `${stream.min_size} to ` : ""}${stream.size} B`;
  const traffic = stream.traffic ?? `${sizes} every ${bothTimes(stream.period)}`;
  return `${stream.match ? `${stream.match}: ` : ""}${traffic} in queue ${stream.queue}`;
}
