"""The `treegate` command."""

import os
import signal
import sys
import sysconfig

from . import _native


def main() -> int:
    # Python's own handler would only take note of Ctrl-C until the command has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    program = os.path.abspath(sys.argv[0])
    if program.endswith(".py"):  # run as `python -m treegate`
        program = os.path.join(sysconfig.get_path("scripts"), "treegate")
    return _native.run(["treegate", *sys.argv[1:]], program)


if __name__ == "__main__":
    sys.exit(main())
