// The table of all streams, carried or rejected, to sort, print and save. A redundant stream has one row.

const MOST_ROWS_ON_SCREEN = 200;

// Each is [its heading, its value for sorting and CSV, its text if that differs, the unit of its value].
const COLUMNS = [
  ["stream", (row) => row.name],
  ["state", (row) => (row.reason ? "rejected" : problemOf(row)?.kind.replace("_", " ") ?? "carried")],
  ["talker", (row) => state.data.nodes[row.source]?.name ?? ""],
  ["listeners", (row) => (row.receivers ?? []).map((host) => state.data.nodes[host].name).join(", "), (names) => shortened(names, 60)],
  ["period", (row) => row.period, duration, "ns"],
  ["frames", (row) => row.frames_a_period],
  ["size", (row) => row.size, (bytes) => `${bytes} B`, "bytes"],
  ["shaper", (row) => row.shaper],
  ["queue", (row) => row.queue],
  ["copies", (row) => row.copies],
  ["bound", (row) => (problemOf(row)?.kind === "cut_off" ? undefined : row.bound), duration, "ns"],
  ["limit", (row) => row.budget?.limit, duration, "ns"],
  ["reason", (row) => row.reason ?? problemOf(row)?.message],
];

class StreamTable {
  constructor() {
    [this.column, this.direction] = [null, 1];
    $("save").onclick = () => this.save();
    $("print").onclick = () => window.print();
    window.onbeforeprint = () => state.data && this.draw(Infinity);
    window.onafterprint = () => state.data && this.draw();
  }

  // Those that match the search, in the chosen order. A row without a value comes last either way.
  rows() {
    const { streams, rejected } = state.data;
    const copies = Map.groupBy(streams, (stream) => stream.copy_of ?? stream.name);
    const carried = [...copies.values()].map((all) => ({ ...all[0], copies: all.length, bound: Math.max(...all.map((copy) => copy.budget.bound)) }));
    const rows = [...rejected.filter((item) => item.kind === "stream"), ...carried].filter(matchesSearch);
    if (this.column === null) return rows;
    const value = COLUMNS[this.column][1];
    const order = (a, b) => (typeof a === "number" ? a - b : a.localeCompare(b, "en", { numeric: true }));
    return rows.sort((a, b) => (value(a) === undefined) - (value(b) === undefined) || (value(a) !== undefined && this.direction * order(value(a), value(b))));
  }

  sortBy(column) {
    [this.column, this.direction] = [column, column === this.column ? -this.direction : 1];
    this.draw();
  }

  draw(most = MOST_ROWS_ON_SCREEN) {
    const rows = this.rows();
    const buttons = () => [...$("stream-table").querySelectorAll("th button")];
    const focused = buttons().indexOf(document.activeElement);
    const heading = ([text], column) =>
      html("th", column === this.column ? { "aria-sort": this.direction > 0 ? "ascending" : "descending" } : {},
        html("button", { onclick: () => this.sortBy(column) }, text));
    const cell = (row) => ([, value, text = String], column) =>
      html("td", {}, column === 0 ? linkTo(row, row.name) : value(row) === undefined ? "" : text(value(row)));
    const line = (row) => html("tr", row.reason || problemOf(row) ? { class: "offender" } : {}, COLUMNS.map(cell(row)));
    fill($("stream-table"), [html("tr", {}, COLUMNS.map(heading)), rows.slice(0, most).map(line)]);
    buttons()[focused]?.focus();
    $("all-streams").hidden = rows.length === 0 && !$("search").value;
    $("stream-note").textContent = [
      $("search").value && "Only those that match the search.",
      rows.length > most && `These are ${most} of ${rows.length}; printing and saving take all.`,
    ].filter(Boolean).join(" ");
  }

  // A spreadsheet would take a name that begins with = for a formula.
  csv() {
    const field = (value = "") => (typeof value === "number" ? value : `"${value.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`);
    const lines = this.rows().map((row) => COLUMNS.map(([, value]) => field(value(row))));
    return [COLUMNS.map(([name, , , unit]) => (unit ? `${name}_${unit}` : name)), ...lines].map((line) => `${line.join(",")}\r\n`).join("");
  }

  save() {
    html("a", { href: `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${this.csv()}`)}`, download: "streams.csv" }).click();
  }
}
