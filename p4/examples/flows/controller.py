"""Learns flows from packet-ins, on both switches. It knows nothing of treegate: python controller.py"""

from pathlib import Path

import finsy

PORTS = [1, 2, 3]
CPU_PORT = 255


async def ready(switch: finsy.Switch) -> None:
    await switch.delete_all()
    await switch.insert(
        [finsy.P4MulticastGroupEntry(1, replicas=PORTS), finsy.P4CloneSessionEntry(1, replicas=[CPU_PORT])]
    )
    print(f"{switch.name} is ready", flush=True)
    flows: set[tuple[int, int]] = set()
    async for packet in switch.read_packets():
        destination, source = (int.from_bytes(packet.payload[at : at + 6], "big") for at in (0, 6))
        if (source, destination) in flows:
            continue
        if all(source != known for known, _ in flows):
            to_source = finsy.P4TableMatch({"hdr.ethernet.destination": source})
            forward = finsy.P4TableAction("forward", port=packet["port"])
            await switch.insert([finsy.P4TableEntry("destinations", match=to_source, action=forward)])
        flows.add((source, destination))
        flow = finsy.P4TableMatch({"hdr.ethernet.source": source, "hdr.ethernet.destination": destination})
        await switch.insert([finsy.P4TableEntry("flows", match=flow, action=finsy.P4TableAction("count"))])
        print(f"{switch.name} counts {source:012x} to {destination:012x} from port {packet['port']}", flush=True)


def main() -> None:
    options = finsy.SwitchOptions(p4info=Path("flows.p4info.txtpb"), p4blob=Path("flows.json"), ready_handler=ready)
    switches = [finsy.Switch(f"s{n}", f"127.0.0.1:{9560 + n}", options(device_id=n)) for n in (1, 2)]
    finsy.run(finsy.Controller(switches).run())


if __name__ == "__main__":
    main()
