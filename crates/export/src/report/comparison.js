// The charts of `treegate compare`: for one set of instances, a figure for each measure, with the best scheduler first.

function measureChart(measure, rows) {
  const meanOf = (row) => row.comparable[measure.key]?.mean;
  const rank = (row) => (meanOf(row) === undefined ? Number.MAX_VALUE : measure.more_is_better ? -meanOf(row) : meanOf(row));
  // Times differ by powers of ten, so their scale is logarithmic, from 10 µs.
  const isTime = measure.key.endsWith("_ms");
  const scale = (value) => (isTime ? Math.log(Math.max(1, value * 100)) : Math.max(0, value));
  const full = measure.key.endsWith("_percent") ? 100 : Math.max(1e-9, ...rows.map((row) => scale(meanOf(row) ?? 0)));
  const figure = (value) => value.toLocaleString("en", { minimumFractionDigits: measure.decimals, maximumFractionDigits: measure.decimals });
  const common = Math.max(...rows.map((row) => row.common_instances));
  const lines = rows.toSorted((a, b) => rank(a) - rank(b)).map(({ algorithm, instances, comparable, solved_percent: solved }) => {
    const isSample = !measure.needs_solution && rows.some((row) => row.instances > instances);
    const name = isSample ? `${algorithm} (a sample of ${instances})` : algorithm;
    if (!comparable[measure.key]) return [name, [], solved?.mean > 0 ? "nothing to compare" : "none solved"];
    const { mean, margin } = comparable[measure.key];
    const colour = algorithm.startsWith("search") ? "var(--accent)" : "var(--frame)";
    const bar = [scale(mean) / full, colour, counted(measure.needs_solution ? common : instances, "instance")];
    return [name, [bar], figure(mean) + (margin === null ? "" : ` ±${figure(margin)}`)];
  });
  const notes = [
    measure.more_is_better ? "More is better." : "Less is better.",
    measure.needs_solution ? ` Of the ${counted(common, "instance")} that all have solved.` : " Of all instances.",
    isTime && " The scale is logarithmic.",
  ];
  return html("figure", {}, html("h3", {}, measure.title[0].toUpperCase() + measure.title.slice(1)), html("p", { class: "note" }, notes), bars(lines));
}

function showComparison({ measures, rows }) {
  const sets = [...new Set(rows.map((row) => row.set))];
  const draw = () => fill($("measures"), measures.map((measure) => measureChart(measure, rows.filter((row) => row.set === $("set").value))));
  fill($("set"), sets.map((set) => html("option", { value: set }, set)));
  [$("set").value, $("set").onchange, $("comparison").hidden] = [sets.at(-1), draw, false];
  $("summary").textContent = "Bars are means. Figures have their 95% confidence intervals.";
  draw();
}
