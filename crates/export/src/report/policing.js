// What a running controller's policers have counted, the worst offenders first.

const MOST_POLICED = 50;
const VERDICTS = { conforming: "conforming", wrong_size: "wrong size", outside_window: "outside window", excess: "too many" };

function showPolicing({ policing, streams }) {
  const violations = ({ frames }) => frames.wrong_size + frames.outside_window + frames.excess;
  const shown = streams.toSorted((a, b) => violations(b) - violations(a)).slice(0, MOST_POLICED);
  const row = (stream) =>
    html("tr", violations(stream) > 0 ? { class: "offender" } : {}, html("td", {}, stream.name), html("td", {}, stream.talker),
      Object.keys(VERDICTS).map((verdict) => html("td", {}, stream.frames[verdict].toLocaleString("en"))));
  $("policing").hidden = streams.length === 0;
  $("policing-note").textContent = [
    "Frames at each stream's first switch.",
    policing === "drop" ? "Those that do not conform are dropped." : "Those that do not conform are only counted.",
    shown.length < streams.length ? `These are ${shown.length} of ${streams.length} streams.` : "",
  ].join(" ");
  fill($("policed"), [headings(["stream", "talker", ...Object.values(VERDICTS)]), shown.map(row)]);
}
