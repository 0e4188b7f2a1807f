"""What the driver cannot know of this package: its command, and its error."""

import contextlib
import sys
from collections.abc import Iterator

from .._native import Error
from .driver import Failure

TREEGATE = [sys.executable, "-m", "treegate"]


@contextlib.contextmanager
def raising_error() -> Iterator[None]:
    try:
        yield
    except Failure as failure:
        raise Error(str(failure)) from failure.__cause__
