// What a running controller's switches have repaired, and what their sequence recoveries have counted.

const MOST_PROTECTED = 50;

function showProtection({ bypasses, recoveries }) {
  const cells = (values) => values.map((value) => html("td", {}, value.toLocaleString("en")));
  const used = bypasses.filter(({ repaired }) => repaired > 0).toSorted((a, b) => b.repaired - a.repaired);
  const merges = recoveries.toSorted((a, b) => b.latent_error - a.latent_error);
  $("protection").hidden = bypasses.length + recoveries.length === 0;
  $("protection-note").textContent = [
    bypasses.length > 0 ? `${bypasses.length} ports are watched, and ${used.length} have needed a bypass.` : "",
    Math.max(used.length, merges.length) > MOST_PROTECTED ? `A table shows up to ${MOST_PROTECTED} rows.` : "",
  ].join(" ");

  const repairs = used.slice(0, MOST_PROTECTED).map(({ at, repaired }) => html("tr", {}, cells([at, repaired])));
  $("repaired").hidden = used.length === 0;
  fill($("repaired"), [headings(["port", "frames repaired"]), repairs]);

  const rows = merges.slice(0, MOST_PROTECTED).map(({ name, at, passed, discarded, latent_error }) =>
    html("tr", latent_error ? { class: "offender" } : {}, cells([name, at, passed, discarded, latent_error ? "only one" : "both"])));
  $("recovered").hidden = merges.length === 0;
  fill($("recovered"), [headings(["FRER", "port", "passed", "duplicates discarded", "copies"]), rows]);
}
