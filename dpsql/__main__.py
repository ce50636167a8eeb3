"""The start of the `dpsql` command."""

import gc
import sys


def main() -> int:
    """Imports make no garbage, so the collector is kept from searching them, now and at exit."""
    gc.disable()
    try:
        from dpsql.shell import cli
    except KeyboardInterrupt:
        return 130
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
