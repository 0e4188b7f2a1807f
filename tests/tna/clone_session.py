"""Gives each BMv2 at ADDRESS DEVICE_ID ... the clone session that chip.p4 replicates with."""

import asyncio
import sys

import finsy


async def main(arguments):
    for address, device_id in zip(arguments[::2], arguments[1::2], strict=True):
        options = finsy.SwitchOptions(device_id=int(device_id), initial_election_id=1 << 100)
        async with finsy.Switch("chip", address, options) as switch:
            await switch.insert([finsy.P4CloneSessionEntry(1, replicas=[510])])


asyncio.run(main(sys.argv[1:]))
