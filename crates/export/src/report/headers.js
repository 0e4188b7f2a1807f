// A header, taken apart. Each field is [its first byte, its length, its depth, what it says].

const setBits = (bytes) =>
  bytes.toReversed().flatMap((byte, index) => [0, 1, 2, 3, 4, 5, 6, 7].filter((bit) => (byte >> bit) & 1).map((bit) => 8 * index + bit));

function bierFields(data, bytes) {
  const [set, bits] = [((bytes[1] & 15) << 4) | (bytes[2] >> 4), 8 * (bytes.length - 12)];
  const byId = new Map(data.switches.map((node) => [node.bfr_id, node.name]));
  const [sender, members] = [(bytes[10] << 8) | bytes[11], setBits(bytes.slice(12))];
  return [
    [0, 3, 0, `BIFT-id: ${bits} bits, subdomain ${set}; then traffic class and bottom of stack`],
    [3, 1, 0, `TTL ${bytes[3]}`],
    [4, 4, 0, `Version ${bytes[4] & 15}, length code ${bytes[5] >> 4}, entropy`],
    [8, 2, 0, `DSCP; the payload is IPv${bytes[9] & 63}`],
    [10, 2, 0, sender ? `From BFR-id ${sender}, ${byId.get(sender)}` : "From a switch with no BFR-id"],
    [12, bits / 8, 0, `Bitstring: ${listed(members.map((bit) => `${byId.get(set * bits + bit + 1)} (bit ${bit + 1})`), 40)}`],
  ];
}

function seetFields(data, bytes) {
  const byId = new Map(data.switches.flatMap((node) => node.seet?.ids.map((id) => [id, node]) ?? []));
  const names = (hosts) => listed(hosts.map((host) => data.nodes[host].name), 40);
  const [fields, ends] = [[[0, 2, 0, `The payload is ${bytes[0] === 8 ? "IPv4" : "IPv6"}`]], []];
  for (let at = 2; at < bytes.length; ) {
    while (ends.at(-1) <= at) ends.pop();
    const [id, last] = [(bytes[at] << 6) | (bytes[at + 1] >> 2), bytes[at + 2]];
    const { name, seet } = byId.get(id);
    const isLeaf = bytes[at + 1] & 1;
    const length = isLeaf ? last >> 4 : 0;
    const members = setBits(bytes.slice(at + 3, at + 3 + length)).map((bit) => seet.sets[last & 15][bit]);
    const then = !isLeaf ? `${last} bytes of segments follow`
      : length ? `set ${last & 15}, to ${names(members)}` : `static group ${last & 15}, to ${names(seet.static_groups[last & 15])}`;
    fields.push([at, 3 + length, ends.length, `At ${name} (id ${id}): ${then}`]);
    if (!isLeaf) ends.push(at + 3 + last);
    at += 3 + length;
  }
  return fields;
}

function showHeader(data, group) {
  $("header").hidden = !group?.headers?.length;
  if ($("header").hidden) return;
  const options = group.headers.map((hex, index) =>
    html("option", {}, `${group.transport} packet ${index + 1} of ${group.headers.length}, ${hex.length / 2} bytes`));
  const draw = () => {
    const digits = group.headers[$("packet").selectedIndex].match(/../g);
    const fields = (group.transport === "BIER" ? bierFields : seetFields)(data, digits.map((pair) => parseInt(pair, 16)));
    const cell = (pair) => html("code", { class: pair === "00" ? "" : "set" }, pair);
    fill($("bytes"), html("table", {}, fields.map(([start, length, depth, text]) =>
      html("tr", {},
        html("td", {}, start),
        html("td", { style: `padding-left: ${Math.min(depth, 12)}em` }, digits.slice(start, start + length).map(cell)),
        html("td", {}, text)))));
  };
  build($("packet"), { onchange: draw }, options);
  draw();
}
