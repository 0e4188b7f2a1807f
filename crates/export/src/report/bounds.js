// Each stream's proved latency as a share of its limit, and where the time goes.

const MOST_BOUNDS = 12;
const PARTS = [["transmission", "var(--frame)"], ["forwarding", PALETTE[1]], ["waiting", PALETTE[3]]];

// Those that are cut off come first, then the chosen one, and then those that are closest to their limits.
function showBounds(data, chosen) {
  const cutOff = (stream) => problemOf(stream)?.kind === "cut_off";
  $("bounds").hidden = data.streams.length === 0;
  const urgency = (stream) => (cutOff(stream) ? 3 : stream === chosen ? 2 : stream.budget.bound / stream.budget.limit);
  const shown = data.streams.toSorted((a, b) => urgency(b) - urgency(a)).slice(0, MOST_BOUNDS);
  const row = (stream) => {
    const { name, shaper, budget } = stream;
    if (cutOff(stream)) return [`${name} (${shaper})`, [], html("span", { class: "offender" }, "cut off, so no bound holds")];
    const [link, wait] = budget.longest_wait ?? [];
    const where = (part) => (part === "waiting" && wait ? `, of which ${duration(wait)} at ${data.linkName(link)}` : "");
    const parts = PARTS.map(([part, colour]) => [budget[part] / budget.limit, colour, `${part}: ${duration(budget[part])}${where(part)}`]);
    const origin = budget.limit_set_by === "max_latency" ? "" : ` (${budget.limit_set_by})`;
    return [`${name} (${shaper})`, parts, `${duration(budget.bound)} of ${duration(budget.limit)}${origin}`];
  };
  const rest = data.streams.length > shown.length && ` · the closest ${shown.length} of ${data.streams.length}`;
  fill($("budgets"), [bars(shown.map(row)), html("p", { class: "legend" }, PARTS.map(([part, colour]) => swatch(colour, part)), rest)]);
}
