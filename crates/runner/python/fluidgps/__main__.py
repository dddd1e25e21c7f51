"""The `fluidgps` command."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

from . import _native

STOPPED = 130


def main() -> int:
    """Runs the command line. The first Ctrl-C asks it to stop, and the second does not wait."""
    job = _native.Job()

    def stop(*_: object) -> None:
        job.cancel()
        signal.signal(signal.SIGINT, lambda *_: os._exit(STOPPED))

    signal.signal(signal.SIGINT, stop)
    # Python handles signals on its main thread only, so the work is on another.
    with ThreadPoolExecutor(1) as worker:
        return worker.submit(job.command, ["fluidgps", *sys.argv[1:]]).result()


if __name__ == "__main__":
    sys.exit(main())
