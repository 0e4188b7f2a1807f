"""An outside P4Runtime client: compares a switch with `treegate tables --json`, then tampers with it."""

import asyncio
import ipaddress
import json
import sys
from pathlib import Path

import finsy

WORDS = {"false": 0, "true": 1, "host": 1, "switch": 2, "controller": 3}


def number(name, text):
    """A value as `tables` prints it, as Finsy gives it."""
    if name == "mac":
        return int(text.replace(":", ""), 16)
    if name == "group":
        return int(ipaddress.IPv6Address(text if ":" in text else f"::ffff:{text}"))
    if name == "ports":
        return sum(1 << port for port in json.loads(text))
    if name in ("phase_ns", "phase"):
        return tuple(map(int, text.split("..")))
    return WORDS[text] if text in WORDS else int(text, 0)


def row(table, match, action, params):
    params = {name: value for name, value in params.items() if name != "offset_ns"}  # measured, not planned
    return table, sorted(match.items()), action, sorted(params.items())


async def main(address, listing):
    wanted, wanted_groups = [], {}
    for entry in json.loads(Path(listing).read_text()):
        if entry["table"] == "multicast_groups":
            replicas = filter(None, entry["params"]["replicas"].strip("[]").split(","))
            wanted_groups[int(entry["match"]["id"])] = [tuple(map(int, r.split("#"))) for r in replicas]
        else:
            match, params = ({k: number(k, v) for k, v in entry[part].items()} for part in ("match", "params"))
            wanted.append(row(entry["table"], match, entry["action"], params))

    async with finsy.Switch("s1", address) as switch:
        assert switch.is_primary
        entries = [entry async for entry in switch.read(finsy.P4TableEntry())]
        found = [row(e.table_id, e.match, e.action.name, e.action.args) for e in entries]
        assert sorted(found) == sorted(wanted), (found, wanted)
        groups = {
            group.multicast_group_id: [(replica.port, replica.instance) for replica in group.replicas]
            async for group in switch.read(finsy.P4MulticastGroupEntry())
        }
        assert groups == wanted_groups, groups

        # Finsy discards a packet-in that comes before anyone reads.
        reading = asyncio.ensure_future(anext(switch.read_packets()))
        await asyncio.sleep(0)
        await switch.write([finsy.P4PacketOut(b"echo", marker=0x0180C200000F, port=255)])
        echo = await reading
        assert (echo.payload, echo["port"]) == (b"echo", 255)
        assert len([cell async for cell in switch.read(finsy.P4CounterEntry("drops"))]) == 32

        first, second, *_ = (entry for entry in entries if entry.table_id == "unicast")
        second.action = finsy.Action("forward", port=99)
        extra = +finsy.P4TableEntry("unicast", match=finsy.Match(mac=42), action=second.action)
        try:
            await switch.write([-first, ~second, extra, extra])
        except finsy.P4ClientError as error:
            assert {i: e.canonical_code.name for i, e in error.details.items()} == {3: "ALREADY_EXISTS"}
        else:
            raise AssertionError("an entry was inserted twice")


asyncio.run(asyncio.wait_for(main(*sys.argv[1:]), 60))
