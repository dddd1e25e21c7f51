"""Keeps a forked child from holding on to the lock of a result folder.

A lock belongs to the open file, of which a child gets a copy. If the parent were killed, the child would keep the
folder locked for as long as it lives.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LOCK = ".fluidgps-lock"

_locks: list[str] = []


@contextmanager
def writing(folder: str | None) -> Iterator[None]:
    """For as long as a call may write into `folder`."""
    own = [] if folder is None else [os.path.abspath(os.path.join(folder, LOCK))]
    _locks.extend(own)
    try:
        yield
    finally:
        for lock in own:
            with suppress(ValueError):
                _locks.remove(lock)


def _close_in_child() -> None:
    """The threads that own these files do not exist in the child."""
    while _locks:
        with suppress(OSError):
            lock = os.stat(_locks.pop())
            for descriptor in map(int, os.listdir("/dev/fd")):
                with suppress(OSError):
                    if os.path.samestat(os.fstat(descriptor), lock):
                        os.close(descriptor)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
