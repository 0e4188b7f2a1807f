"""Blocks port 23 on both switches. It knows nothing of treegate: python controller.py [ADDRESS ADDRESS]"""

import sys
from pathlib import Path

import finsy


async def ready(switch: finsy.Switch) -> None:
    await switch.delete_many([finsy.P4TableEntry("firewall")])
    telnet = finsy.P4TableMatch({"hdr.ports.destination": "23...23"})
    await switch.insert([finsy.P4TableEntry("firewall", match=telnet, action=finsy.P4TableAction("deny"), priority=1)])
    print(f"{switch.name} is ready", flush=True)


def main() -> None:
    options = finsy.SwitchOptions(p4info=Path("router.p4info.txtpb"), p4blob=Path("router.json"), ready_handler=ready)
    addresses = sys.argv[1:] or ["127.0.0.1:9561", "127.0.0.1:9562"]
    switches = [finsy.Switch(f"s{n}", address, options(device_id=n)) for n, address in enumerate(addresses, 1)]
    finsy.run(finsy.Controller(switches).run())


if __name__ == "__main__":
    main()
