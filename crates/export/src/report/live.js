// Follows a running controller, and says so when what the page shows is no longer known to be true.

const POLL_MS = 2000;
const PATIENCE_MS = 3000;
const MOST_EVENTS = 30;
const MOST_LOADS = 12;

class Unauthorized extends Error {}

const live = { answeredAt: null, failure: null, lastEvent: null, plannedUs: null, timer: null, round: 0 };

async function ask(route, patience = PATIENCE_MS) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(route, { headers: token ? { authorization: `Bearer ${token}` } : {}, signal: AbortSignal.timeout(patience) });
  if (response.status === 401) throw new Unauthorized(token ? "it does not take this token" : "it needs its token");
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function describeHealth(health) {
  const counts = [[health.cut_off, "cut off"], [health.rejected, "rejected"], [health.unprotected, "unprotected"]];
  const faults = counts.filter(([count]) => count > 0).map((fault) => fault.join(" "));
  const links = health.links_down > 0 ? [`${counted(health.links_down, "link")} down`] : [];
  const working = health.role === "leader" && !health.settled ? ["working"] : [];
  return [health.role, `${health.switches_up} of ${health.switches} up`, ...links, ...faults, ...working].join(", ");
}

// The plan is fetched again only after something has happened. A large one takes its time.
async function refresh() {
  const asked = performance.now();
  const health = await ask("health");
  if (health.last_event !== live.lastEvent || health.planned_us !== live.plannedUs) {
    const [report, problems] = await Promise.all([ask("v1/report", 20 * PATIENCE_MS), ask("v1/problems")]);
    state.problems = new Map(problems.map((problem) => [`${problem.of} ${problem.name}`, problem]));
    show(report);
    const events = await ask(`v1/events?after=${Math.max(0, health.last_event - MOST_EVENTS)}`);
    const time = (event) => new Date(event.time_us / 1000).toLocaleString();
    fill($("events"), events.reverse().slice(0, MOST_EVENTS).map((event) => html("li", {}, `${time(event)} ${event.message}`)));
    [live.lastEvent, live.plannedUs] = [health.last_event, health.planned_us];
  }
  const [policing, protection, traffic] = await Promise.all(["policing", "protection", "traffic"].map((name) => ask(`v1/${name}`)));
  showPolicing(policing);
  showProtection(protection);
  showLoads(traffic.ports);
  $("status").textContent = describeHealth(health);
  $("status").className = health.healthy ? "" : "offender";
  live.answeredAt = asked;
}

async function follow() {
  clearTimeout(live.timer);
  const round = ++live.round;
  const failure = document.hidden ? live.failure : await refresh().then(() => null, (error) => error);
  if (round !== live.round) return;
  live.failure = failure;
  if (failure) live.lastEvent = null;
  if (failure instanceof Unauthorized && sessionStorage.getItem("token")) $("login-error").textContent = "That token is wrong.";
  if (!failure || failure instanceof Unauthorized) $("login").hidden = !failure;
  showAge();
  live.timer = setTimeout(follow, POLL_MS);
}

function showAge() {
  const seconds = live.answeredAt === null ? null : Math.floor((performance.now() - live.answeredAt) / 1000);
  const age = seconds < 120 ? `${seconds} s` : `${Math.floor(seconds / 60)} min`;
  const isOutdated = live.failure !== null || 1000 * seconds > 2 * (POLL_MS + PATIENCE_MS);
  const cause = live.failure && live.failure.name !== "TimeoutError" ? `: ${live.failure.message}` : "";
  const alarm = `No answer from the controller${cause}.`;
  $("age").textContent = seconds === null ? "" : `data from ${age} ago`;
  $("alarm").hidden = !isOutdated;
  document.querySelector("main").classList.toggle("outdated", isOutdated);
  if (isOutdated && $("alarm").textContent !== alarm) $("alarm").textContent = alarm;
  if (isOutdated) $("status").textContent = "state unknown";
}

function showLoads(ports) {
  const { data } = state;
  const links = new Map(data.links.map(({ from, at }, id) => [`${at} ${data.nodes[from].name}`, id]));
  const measured = ports.map((port) => ({ ...port, link: links.get(`${port.port} ${port.switch}`), load: port.sending_bps / port.rate_bps }))
    .filter((port) => port.sending_bps !== null && port.link !== undefined);
  state.loads = new Map(measured.map(({ link, load }) => [link, load]));
  const row = ({ link, load, sending_bps: bits }) => [data.linkName(link), [[Math.min(1, load), "var(--frame)", ""]], `${rate(bits)}, ${percent(load)}`];
  $("load").hidden = measured.length === 0;
  fill($("loads"), bars(measured.sort((a, b) => b.load - a.load).slice(0, MOST_LOADS).map(row)));
  networkMap.draw();
}

// `fetch` throws on a header with other characters, so such a token is never stored.
function logIn(event) {
  event.preventDefault();
  const token = $("token").value.trim();
  if (!/^[!-~]+$/.test(token)) {
    sessionStorage.removeItem("token");
    $("login-error").textContent = "A token is one word of ASCII characters. Has a quote been pasted with it?";
    return;
  }
  sessionStorage.setItem("token", token);
  $("login-error").textContent = "";
  follow();
}

function goLive() {
  const evaluate = async () => {
    fill($("charts"), html("p", { class: "note" }, "Counting…"));
    showStudies(await ask("v1/report/studies", 200 * PATIENCE_MS).catch((error) => ({ traffic: { error: error.message } })));
  };
  $("evaluation").firstElementChild.append(html("button", { onclick: evaluate }, "Count now"));
  $("log").hidden = false;
  $("login").onsubmit = logIn;
  document.onvisibilitychange = follow;
  setInterval(showAge, 1000);
  follow();
}
