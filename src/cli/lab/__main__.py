"""Builds the network of lab.json in Mininet, gives the prompt, and cleans up. `treegate lab` writes this folder."""

from __future__ import annotations

import contextlib
import json
import shutil
import signal
import sys

from driver import Failure
from lab import FOLDER, Lab
from mininet.log import output, setLogLevel
from prompt import Prompt


def main() -> int:
    setLogLevel("output")
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(1))
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, FOLDER)
        spec = json.loads((FOLDER / "lab.json").read_text())
        try:
            lab = Lab(spec, cleanup)
            lab.build()
            lab.start_all()
        except (Failure, KeyboardInterrupt) as cause:
            print(f"error: {str(cause) or 'interrupted'}", file=sys.stderr)
            return 1
        kind = "built-in" if spec["is_built_in"] else "BMv2"
        output(f"{len(spec['switches'])} {kind} switches are programmed. The API is at http://{lab.api.address}.\n")
        streams = lab.api.get("/v1/streams")
        scale = max((stream.get("time_scale", 1) for stream in streams), default=1)
        if scale > 1:
            output(f"They run the schedule {scale} times slower than planned.\n")
        output(f"Try `{'streams' if streams else 'pingall'}`, `log`, `api groups` or `help`. `exit` cleans up.\n")
        Prompt(lab)
    return 0


if __name__ == "__main__":
    sys.exit(main())
