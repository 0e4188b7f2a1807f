// The topology, with subdomains in colour and one group's or stream's tree on top.

const pairOf = ({ from, to }) => `${Math.min(from, to)} ${Math.max(from, to)}`;

class NetworkMap {
  constructor() {
    this.view = { scale: 1, x: 0, y: 0 };
    const change = (view) => {
      this.view = view;
      cancelAnimationFrame(this.frame);
      this.frame = requestAnimationFrame(() => this.draw());
    };
    const zoom = (factor, x, y) => {
      const { scale, x: left, y: top } = this.view;
      change({ scale: scale * factor, x: x - (x - left) * factor, y: y - (y - top) * factor });
    };
    const drag = (dx, dy) => change({ ...this.view, x: this.view.x + dx, y: this.view.y + dy });
    this.buttons = zoomable($("map"), zoom, drag, () => change({ scale: 1, x: 0, y: 0 }));
  }

  show(data, item) {
    const shape = JSON.stringify([data.switches.length, data.links.map(({ from, to }) => [from, to])]);
    if (shape !== this.shape) [this.shape, this.places] = [shape, layout(data)];
    [this.data, this.item] = [data, item];
    const cables = Array.from({ length: data.links.length / 2 }, (_, cable) => cable);
    this.bundles = Map.groupBy(cables, (cable) => pairOf(data.links[2 * cable]));
    const subdomains = [...new Set(data.switches.map((node) => node.subdomain))].filter((set) => set !== null);
    const swatches = subdomains.sort((a, b) => a - b).slice(0, 8).map((set) => swatch(colourOf(set), `subdomain ${set}`));
    const more = subdomains.length > 8 && ` and ${subdomains.length - 8} more`;
    fill($("map-legend"), [this.buttons, swatches, more, item && swatch("var(--accent)", "tree; thicker with more copies")]);
    this.draw();
  }

  // The pixel of each node, and the pixels of one hop.
  project(width, height) {
    const [[left, right], [top, bottom]] = [0, 1].map((axis) =>
      this.places.reduce(([low, high], place) => [Math.min(low, place[axis]), Math.max(high, place[axis])], [0, 0]));
    const [across, down] = [(width - Math.min(120, width / 4)) / (right - left || 1), (height - 56) / (bottom - top || 1)];
    const [sx, sy] = [Math.min(across, 1.8 * down, 260), Math.min(down, 1.8 * across, 260)];
    const { scale, x, y } = this.view;
    const pixels = this.places.map(([px, py]) => [
      x + scale * (width / 2 + sx * (px - (left + right) / 2)),
      y + scale * (height / 2 + 4 + sy * (py - (top + bottom) / 2)),
    ]);
    return [pixels, scale * Math.min(Math.min(sx, sy), Math.sqrt((width * height) / this.data.switches.length))];
  }

  // The ends of a link's line. Parallel cables lie beside each other.
  sideBySide(id, pixels, room) {
    const { from, to, port } = this.data.links[id];
    if (port === undefined) return [pixels[from], pixels[to]];
    const cables = this.bundles.get(pairOf(this.data.links[id]));
    const [[x1, y1], [x2, y2]] = [pixels[Math.min(from, to)], pixels[Math.max(from, to)]];
    const distance = (cables.indexOf(id >> 1) - (cables.length - 1) / 2) * Math.min(7, room / 10);
    const share = distance / (Math.hypot(x2 - x1, y2 - y1) || 1);
    return [from, to].map((node) => [pixels[node][0] - share * (y2 - y1), pixels[node][1] + share * (x2 - x1)]);
  }

  draw() {
    const { data, item } = this;
    const [width, height] = [$("map").clientWidth, data.switches.length > 40 ? 620 : 340];
    const [pixels, room] = this.project(width, height);
    const ends = new Set(item?.receivers ? [item.source, ...item.receivers] : []);
    const isSwitch = (node) => node < data.switches.length;
    const isShown = (node) => pixels[node] && (isSwitch(node) || room > 36 || ends.has(node));
    const isInView = (node) => pixels[node][0] > -20 && pixels[node][0] < width + 20 && pixels[node][1] > -20 && pixels[node][1] < height + 20;
    const busiest = (id) => Math.max(state.loads.get(id) ?? 0, state.loads.get(id ^ 1) ?? 0);
    const line = (id, attributes, note = "") => {
      const { from, to, rate, up } = data.links[id];
      if (!isShown(from) || !isShown(to) || !(isInView(from) || isInView(to))) return null;
      const [[x1, y1], [x2, y2]] = this.sideBySide(id, pixels, room);
      const label = `${data.linkName(id)}, ${rate}${up ? note + (state.loads.size > 0 ? `, load ${percent(busiest(id))}` : "") : ", down"}`;
      return svg("line", { x1, y1, x2, y2, ...attributes, ...(up ? {} : { class: "down" }) }, tooltip(label));
    };
    const cables = data.links.map((_, id) => id % 2 === 0 && line(id, { "stroke-width": (room > 30 ? 1.5 : 0.7) + 8 * Math.min(1, busiest(id)) }));
    const packets = item?.packets ?? item?.links?.map((link) => [link, 1]) ?? [];
    const onTree = new Set(packets.flatMap(([id]) => [data.links[id].from, data.links[id].to]));
    const tree = packets.map(([id, count]) =>
      line(id, { class: "used", "stroke-width": Math.min(9, 1 + 1.6 * count) }, `, ${counted(count, "packet")}`));

    const [radius, dots, labels] = [Math.max(2.5, Math.min(11, room / 6)), [], []];
    data.nodes.forEach((node, id) => {
      if (!isShown(id) || !isInView(id)) return;
      const [[cx, cy], r] = [pixels[id], isSwitch(id) ? radius : Math.max(radius / 2, ends.has(id) ? 4 : 0)];
      const colour = isSwitch(id) ? (node.subdomain === null ? "var(--faint)" : colourOf(node.subdomain))
        : id === item?.source ? "var(--ink)" : ends.has(id) ? "var(--accent)" : "var(--line)";
      const ids = isSwitch(id) ? `, BFR-id ${node.bfr_id || "none"}, SEET id ${node.seet?.ids[0] ?? "none"}` : "";
      const isAside = item && room < 45 && !onTree.has(id);
      const isDown = isSwitch(id) && state.problems.has(`switch ${node.name}`);
      dots.push(svg("circle", { cx, cy, r, fill: colour, class: isDown ? "down" : isAside ? "aside" : "" }, tooltip(node.name + (isDown ? ", down" : ids))));
      if (room > (isSwitch(id) ? 45 : ends.has(id) ? 60 : 110) || id === item?.source || isDown) {
        labels.push(svg("text", { x: cx, y: cy - r - 4, class: isSwitch(id) ? "" : "faint" }, shortened(node.name, 20)));
      }
    });
    build($("map"), { height }, [cables, tree, dots, labels]);
  }
}
