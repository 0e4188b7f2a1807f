// The frames that a timed replay has traced: a row for each hop, with its waits and its time on the wire.

const WAITS = {
  window: ["#59a14f", "its window"],
  closed_gate: ["#e15759", "a closed gate"],
  guard_band: ["#ff9da7", "a gate that closes too soon"],
  credit: ["#b07aa1", "credit"],
  frames: ["#edc948", "other frames"],
  preemption: ["#76b7b2", "preemption"],
};

function showTraces(journeys) {
  $("trace").hidden = journeys.length === 0;
  if ($("trace").hidden) return;
  const outcome = ({ hops, latency_ns }) => (hops.some((hop) => hop.dropped) || latency_ns === null ? "dropped" : duration(latency_ns));
  if ($("journey").options.length === 0) {
    fill($("journey"), journeys.map((journey) => html("option", {}, `${shortened(journey.frame, 80)}: ${outcome(journey)}`)));
  }
  $("journey").onchange = () => drawJourney(journeys[$("journey").selectedIndex]);
  $("journey").onchange();
}

function drawJourney({ hops }) {
  const width = $("timeline").clientWidth;
  const span = 1.02 * hops.reduce((last, hop) => Math.max(last, hop.finished_ns ?? hop.received_ns), 100);
  const x = (time) => margin() + (width - margin()) * Math.min(1, time / span);
  const nameOf = (hop) => (hop.to === null ? hop.at : `${hop.at} → ${hop.to}`);
  const rows = hops.map((hop, row) => {
    const y = AXIS + row * ROW;
    const box = (from, to, fill, what) => to > from &&
      svg("rect", { x: x(from), y: y + 3, width: Math.max(1, x(to) - x(from)), height: ROW - 8, fill }, tooltip(`${duration(to - from)} ${what}`));
    return [
      svg("text", { x: margin() - 8, y: y + 15, "text-anchor": "end" }, rowName(nameOf(hop)), tooltip(nameOf(hop))),
      box(hop.arrived_ns, hop.received_ns, "var(--line)", "to receive and process it"),
      hop.waits.map((wait) => box(wait.start_ns, wait.end_ns, WAITS[wait.cause][0], wait.detail)),
      hop.departed_ns !== null && box(hop.departed_ns, hop.finished_ns, "var(--frame)", "on the wire"),
      hop.dropped !== null && svg("text", { x: x(hop.received_ns), y: y + 15, "text-anchor": "middle" }, "✕", tooltip(hop.dropped)),
    ];
  });
  build($("timeline"), { height: AXIS + ROW * hops.length }, [timeAxis(0, span, x, width), rows]);

  const causes = new Set(hops.flatMap((hop) => hop.waits.map((wait) => wait.cause)));
  fill($("timeline-legend"), [
    swatch("var(--line)", "received and processed"), swatch("var(--frame)", "on the wire"),
    [...causes].map((cause) => swatch(WAITS[cause][0], `waits: ${WAITS[cause][1]}`)),
  ]);
  fill($("waits"), hops.map((hop) => [
    hop.waits.map((wait) => html("li", {}, `${nameOf(hop)}: ${duration(wait.end_ns - wait.start_ns)} ${wait.detail}`)),
    hop.dropped !== null && html("li", {}, `${nameOf(hop)}: dropped (${hop.dropped})`),
  ]));
}
