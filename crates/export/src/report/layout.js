// Places for the nodes: stress minimization by stochastic gradient descent (Zheng, Pawar and Goodman).
// A large network keeps distances only between neighbours and to a few pivots.

const PIVOTS = 80;
const ROUNDS = 40;

function hopsFrom(root, neighbours) {
  const hops = new Float64Array(neighbours.length).fill(Infinity);
  hops[root] = 0;
  const queue = [root];
  for (const node of queue) {
    for (const peer of neighbours[node]) {
      if (hops[peer] > hops[node] + 1) {
        hops[peer] = hops[node] + 1;
        queue.push(peer);
      }
    }
  }
  // Islands lie just beyond the farthest switch.
  const beyond = hops[queue.at(-1)] + 2;
  return hops.map((count) => Math.min(count, beyond));
}

function placeSwitches(neighbours) {
  const count = neighbours.length;
  const [terms, nearest, pivots] = [[], new Float64Array(count).fill(Infinity), []];
  while (pivots.length < Math.min(count, PIVOTS)) {
    const pivot = nearest.reduce((best, hops, node) => (hops > nearest[best] ? node : best), 0);
    const hops = hopsFrom(pivot, neighbours);
    pivots.push(hops);
    hops.forEach((distance, node) => {
      nearest[node] = Math.min(nearest[node], distance);
      if (distance > 0) terms.push([node, pivot, distance, count / Math.min(count, PIVOTS), false]);
    });
  }
  neighbours.forEach((peers, node) => peers.forEach((peer, rank) => {
    terms.push([node, peer, 1, 1, true]);
    if (peers.length > 1) terms.push([peer, peers[(rank + 1) % peers.length], 1.6, 0.5, true]);
  }));

  let seed = 1;
  const random = () => (seed = (seed * 16807) % 2147483647) / 2147483647;
  const along = (node, a, b) => (pivots[a]?.[node] ?? 0) - (pivots[b]?.[node] ?? 0);
  const places = neighbours.map((_, node) => [along(node, 0, 1) + random(), along(node, 2, 3) + random()]);
  for (let last = terms.length - 1; last > 0; last--) {
    const other = Math.floor(random() * (last + 1));
    [terms[last], terms[other]] = [terms[other], terms[last]];
  }
  const first = terms.reduce((most, term) => Math.max(most, term[2]), 1) ** 2;
  for (let round = 0; round < ROUNDS; round++) {
    const step = first * (0.01 / first) ** (round / (ROUNDS - 1));
    for (const [a, b, wanted, weight, movesBoth] of terms) {
      const p = places[a], q = places[b], dx = p[0] - q[0], dy = p[1] - q[1];
      const distance = Math.sqrt(dx * dx + dy * dy) || 1e-6;
      const pull = (Math.min(1, (step * weight) / wanted ** 2) * (distance - wanted)) / distance / 2;
      p[0] -= pull * dx;
      p[1] -= pull * dy;
      if (movesBoth) {
        q[0] += pull * dx;
        q[1] += pull * dy;
      }
    }
  }
  return lyingFlat(places);
}

// Turns the longest extent to the horizontal.
function lyingFlat(places) {
  const mean = (value) => places.reduce((sum, place) => sum + value(place), 0) / places.length;
  const [cx, cy] = [mean(([x]) => x), mean(([, y]) => y)];
  const skew = 2 * mean(([x, y]) => (x - cx) * (y - cy));
  const angle = Math.atan2(skew, mean(([x, y]) => (x - cx) ** 2 - (y - cy) ** 2)) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return places.map(([x, y]) => [(x - cx) * cos + (y - cy) * sin, (y - cy) * cos - (x - cx) * sin]);
}

// Hosts fan out in the widest gap between their switch's links. One with no link has no place.
function layout(data) {
  const count = data.switches.length;
  const [neighbours, hosts, seen] = [data.switches.map(() => []), data.switches.map(() => []), new Set()];
  for (const { from, to } of data.links) {
    if (from < count && to < count) neighbours[from].push(to);
    else if (from < count && !seen.has(to) && seen.add(to)) hosts[from].push(to);
  }
  const places = placeSwitches(neighbours);
  hosts.forEach((own, node) => {
    const [x, y] = places[node];
    const angles = neighbours[node].map((peer) => Math.atan2(places[peer][1] - y, places[peer][0] - x)).sort((a, b) => a - b);
    const gaps = angles.map((angle, rank) => [angle, (angles[rank + 1] ?? angles[0] + 2 * Math.PI) - angle]);
    const [start, gap] = gaps.sort((a, b) => b[1] - a[1])[0] ?? [0, 2 * Math.PI];
    own.forEach((host, rank) => {
      const angle = start + (gap * (rank + 1)) / (own.length + 1);
      places[host] = [x + 0.42 * Math.cos(angle), y + 0.42 * Math.sin(angle)];
    });
  });
  return places;
}
