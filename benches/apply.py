"""Writes the same 10,000 entries to fresh BMv2 switches with `treegate apply` and with Finsy.

Run it in the project's root after a release build. Needs simple_switch_grpc and finsy.
"""

import asyncio
import json
import socket
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import finsy

TREEGATE = "target/release/treegate"
ENTRIES, ROUNDS = 10_000, 7
FIXED_ENTRIES = 21  # what the switch below has without groups; a group adds two
BATCHES = (500, 2000, ENTRIES)

Entry = finsy.P4TableEntry | finsy.P4MulticastGroupEntry


@contextmanager
def bmv2() -> Iterator[str]:
    """A fresh switch; yields its address."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"127.0.0.1:{port}"
    command = ["simple_switch_grpc", "--no-p4", "--device-id", "1", "--", "--grpc-server-addr", address]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            time.sleep(0.5)
            yield address
        finally:
            process.kill()


def config(address: str) -> str:
    groups = (
        f"  - {{name: g{i}, address: 239.0.{i // 256}.{i % 256}, source: a, receivers: [b]}}\n"
        for i in range((ENTRIES - FIXED_ENTRIES + 1) // 2)
    )
    topology = f"{{switches: [{{name: s, address: '{address}'}}], hosts: [a, b], links: [[a, s], [b, s]]}}"
    return f"topology: {topology}\ngroups:\n{''.join(groups)}"


def with_treegate(address: str) -> tuple[float, float]:
    """Seconds for the writes, and for the whole command."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        file.write(config(address))
        file.flush()
        start = time.perf_counter()
        output = subprocess.check_output([TREEGATE, "apply", file.name, "--json"])
        whole = time.perf_counter() - start
    return json.loads(output)["switches"][0]["write_seconds"], whole


async def read(address: str) -> list[Entry]:
    async with finsy.Switch("s", address) as switch:
        kinds = (finsy.P4MulticastGroupEntry(), finsy.P4TableEntry())
        # Finsy's overloads declare `read` a coroutine, but it is an asynchronous generator.
        return [entry for kind in kinds async for entry in switch.read(kind)]  # type: ignore[attr-defined]


async def with_finsy(address: str, entries: list[Entry], batch: int) -> tuple[float, float]:
    """Seconds for the writes, and for those with connecting and pushing the pipeline."""
    options = finsy.SwitchOptions(
        p4info=Path("crates/p4/build/v1model.p4info.txtpb"), p4blob=Path("crates/p4/build/v1model.json")
    )
    start = time.perf_counter()
    async with finsy.Switch("s", address, options) as switch:
        connected = time.perf_counter()
        for first in range(0, len(entries), batch):
            await switch.insert(entries[first : first + batch])
        end = time.perf_counter()
    return end - connected, end - start


async def main() -> None:
    times: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for _ in range(ROUNDS):
        with bmv2() as address:
            times["treegate apply"].append(with_treegate(address))
            entries = await read(address)
        for batch in BATCHES:
            with bmv2() as address:
                times[f"Finsy {finsy.__version__}, batches of {batch}"].append(
                    await with_finsy(address, entries, batch)
                )
    print(f"{len(entries)} entries, median of {ROUNDS} rounds")
    for name, rounds in times.items():
        writes, whole = map(statistics.median, zip(*rounds, strict=True))
        print(f"{name:36} writes {writes:.3f} s, in all {whole:.3f} s")


if __name__ == "__main__":
    asyncio.run(main())
