"""The start of the `dpsql` command."""

import atexit
import gc
import os
import sys


def main() -> int:
    """Imports make no garbage, so the collector is kept from searching them, now and at exit."""
    status: list[int] = []
    atexit.register(_leave, status)  # the first to be registered runs last
    gc.disable()
    try:
        from dpsql.shell import cli
    except KeyboardInterrupt:
        return 130
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    status.append(cli.main())
    return status[0]


def _leave(status: list[int]) -> None:
    """After a command that succeeded, files are closed. Taking Python apart would add a sixth to a short run."""
    if status == [0]:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
