// The charts of `treegate compare`: for one set of instances, a figure for each measure.

function measureChart(measure, rows) {
  const estimates = rows.map((row) => row[measure.key]);
  const ends = estimates.filter(Boolean).map(({ mean, margin }) => mean + (margin ?? 0));
  // Times differ by powers of ten, so their scale is logarithmic, from 10 µs.
  const isTime = measure.key.endsWith("_ms");
  const scale = (value) => (isTime ? Math.log(Math.max(1, value * 100)) : Math.max(0, value));
  const share = (value) => scale(value) / Math.max(1e-9, ...ends.map(scale));
  const figure = (value) => value.toLocaleString("en", { minimumFractionDigits: measure.decimals, maximumFractionDigits: measure.decimals });
  const lines = rows.map(({ algorithm, instances }, index) => {
    const name = rows.some((row) => row.instances > instances) ? `${algorithm} (a sample of ${instances})` : algorithm;
    if (!estimates[index]) return [name, [], "none solved"];
    const { mean, margin } = estimates[index];
    const colour = algorithm.startsWith("search") ? "var(--accent)" : "var(--frame)";
    const [low, middle, high] = [-1, 0, 1].map((side) => share(mean + side * (margin ?? 0)));
    const faded = (strength) => `color-mix(in srgb, ${colour} ${strength}%, transparent)`;
    const parts = [[low, colour], [middle - low, faded(70)], [high - middle, faded(25)]].map((part) => [...part, counted(instances, "instance")]);
    return [name, parts, figure(mean) + (margin === null ? "" : ` ±${figure(margin)}`)];
  });
  const notes = [measure.needs_solution ? "Of the solved instances." : "Of all instances.", isTime && " The scale is logarithmic."];
  return html("figure", {}, html("h3", {}, measure.title[0].toUpperCase() + measure.title.slice(1)), html("p", { class: "note" }, notes), bars(lines));
}

function showComparison({ measures, rows }) {
  const sets = [...new Set(rows.map((row) => row.set))];
  const draw = () => fill($("measures"), measures.map((measure) => measureChart(measure, rows.filter((row) => row.set === $("set").value))));
  fill($("set"), sets.map((set) => html("option", { value: set }, set)));
  [$("set").value, $("set").onchange, $("comparison").hidden] = [sets.at(-1), draw, false];
  $("summary").textContent = "Means, with their 95% confidence intervals in paler colours.";
  draw();
}
