// A row for each port: its gates over the cycle, and its frames on top.

const [ROW, AXIS, MOST_ROWS] = [24, 22, 16];

// The pixels for the rows' names, and a name that fits them.
const margin = () => Math.min(190, Math.floor(0.35 * document.body.clientWidth));
const rowName = (name) => shortened(name, Math.floor(margin() / 7));

function timeAxis(start, span, x, width) {
  const most = Math.max(2, Math.min(9, Math.floor((width - margin()) / 70)));
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(span / most))).find((size) => span / size < most + 0.5);
  const ticks = Array.from({ length: 11 }, (_, index) => (Math.ceil(start / step) + index) * step).filter((time) => x(time) < width - 24);
  return ticks.map((time) => [
    svg("line", { x1: x(time), x2: x(time), y1: AXIS - 5, y2: AXIS, stroke: "var(--faint)" }),
    svg("text", { x: x(time), y: 12, class: "faint", "text-anchor": "middle" }, duration(time)),
  ]);
}

class Gantt {
  constructor(select) {
    this.select = select;
    const move = (start, length) => {
      const cycle = this.data.cycle;
      const span = Math.min(cycle, Math.max(100, length));
      this.window = [Math.max(0, Math.min(cycle - span, start)), span];
      this.draw();
    };
    const scale = () => this.window[1] / ($("gantt").clientWidth - margin());
    const zoom = (factor, x) => move(this.window[0] + Math.max(0, x - margin()) * scale() * (1 - 1 / factor), this.window[1] / factor);
    const drag = (dx) => dx && move(this.window[0] - dx * scale(), this.window[1]);
    this.buttons = zoomable($("gantt"), zoom, drag, () => move(0, Infinity));
    $("port-search").oninput = () => this.draw();
  }

  show(data, stream) {
    $("schedule").hidden = !data.ports.some((port) => port.gcl);
    if ($("schedule").hidden) return;
    if (stream?.name !== this.stream?.name || data.cycle !== this.data?.cycle) {
      const hops = stream?.frames?.[0] ?? [[0, 0, data.cycle]];
      const [first, last] = [hops[0][1], Math.max(...hops.map((hop) => hop[2]))];
      const span = Math.min(data.cycle, 3 * (last - first));
      this.window = [Math.max(0, Math.min(data.cycle - span, first - span / 3)), span];
    }
    [this.data, this.stream] = [data, stream];
    this.ports = new Map(data.ports.map((port) => [port.link, port]));
    const scheduled = data.streams.filter((own) => own.frames);
    this.users = Map.groupBy(scheduled.flatMap((own) => own.links.map((link, hop) => ({ link, own, hop }))), (use) => use.link);
    this.draw();
  }

  // The chosen stream's ports in their order, or else the busiest that match the search.
  rows() {
    const search = $("port-search").value.toLowerCase();
    if (this.stream && !search) return [this.stream.links, 0];
    const found = this.data.busiest.filter((port) => port.gcl && this.data.linkName(port.link).toLowerCase().includes(search));
    return [found.slice(0, MOST_ROWS).map((port) => port.link), Math.max(0, found.length - MOST_ROWS)];
  }

  draw() {
    const [[links, hidden], width, [start, span]] = [this.rows(), $("gantt").clientWidth, this.window];
    const x = (time) => margin() + (width - margin()) * Math.max(0, Math.min(1, (time - start) / span));
    const box = (from, to, y, height, fill, label, more = {}) => to > start && from < start + span &&
      svg("rect", { x: x(from), y, width: Math.max(1, x(to) - x(from)), height, fill, ...more }, tooltip(label));
    const rows = links.map((link, row) => {
      const [y, name] = [AXIS + row * ROW, this.data.linkName(link)];
      const label = svg("text", { x: margin() - 8, y: y + 15, "text-anchor": "end" }, rowName(name), tooltip(name));
      return [label, this.gates(link, (...[from, to, ...rest]) => box(from, to, y, ROW - 3, ...rest)), this.frames(link, y, x, box)];
    });
    build($("gantt"), { height: AXIS + ROW * links.length }, [timeAxis(start, span, x, width), rows]);
    fill($("gantt-legend"), [
      this.buttons, swatch("var(--open)", this.watchedQueue() ? `open to queue ${this.watchedQueue()}` : "open to other traffic"),
      swatch("var(--closed)", "open to scheduled streams"),
      swatch("var(--frame)", "a frame; thin while it waits"), this.stream?.frames && swatch("var(--accent)", shortened(this.stream.name, 40)),
      hidden > 0 && ` · ${counted(hidden, "more port")}; search to see them`,
    ].map((part) => part ?? null));
  }

  // That of a chosen shaped stream, or else that of other traffic.
  watchedQueue() {
    return this.stream && !this.stream.frames ? this.stream.queue : 0;
  }

  gates(link, box) {
    let now = 0;
    const gcl = this.ports.get(link)?.gcl;
    if (!gcl) return box(0, this.data.cycle, "var(--wash)", this.data.links[link].from < this.data.switches.length ? "This port has no gates" : "A talker has no gates");
    return gcl.map(([gates, length]) => {
      const label = `Gates ${gates.toString(2).padStart(8, "0")} from ${duration(now)} for ${duration(length)}`;
      return box(now, (now += length), (gates >> this.watchedQueue()) & 1 ? "var(--open)" : "var(--closed)", label);
    });
  }

  // When the queue's gate is next open. A frame that comes early waits for that.
  opening(link, queue, time) {
    const [gcl, cycle] = [this.ports.get(link)?.gcl ?? [], this.data.cycle];
    let now = Math.floor(time / cycle) * cycle;
    for (let index = 0; index < 2 * gcl.length; index++) {
      const [gates, length] = gcl[index % gcl.length];
      if (now + length > time && (gates >> queue) & 1) return Math.max(now, time);
      now += length;
    }
    return time;
  }

  // Of frames that begin within one pixel, one is drawn. The chosen stream's come last.
  frames(link, y, x, box) {
    const [[start, span], shapes, taken] = [this.window, [], new Set()];
    for (const { own, hop } of (this.users.get(link) ?? []).toSorted((a, b) => (a.own === this.stream) - (b.own === this.stream))) {
      const colour = own === this.stream ? "var(--accent)" : "var(--frame)";
      const stride = own.repeat * Math.ceil(span / 1000 / own.repeat);
      if (own === this.stream) taken.clear();
      for (let lap = (Math.floor(start / own.repeat) - 1) * own.repeat; lap < start + span; lap += stride) {
        for (const [queued, ready, last] of own.frames.map((hops) => hops[hop].map((time) => time + lap))) {
          if (last <= start || queued >= start + span) continue;
          const first = this.opening(link, own.queue, ready);
          const pixel = Math.round(x(first));
          if (taken.has(pixel)) continue;
          taken.add(pixel);
          const label = `${own.name}: ${own.size} B in queue ${own.queue}, ${duration(first)} to ${duration(last)}`;
          const more = { class: "frame", onclick: () => this.select(own) };
          shapes.push(queued < first && box(queued, first, y + 9, 3, colour, label), box(first, last, y + 4, ROW - 11, colour, label, more));
        }
      }
    }
    return shapes;
  }
}
