"""Runs a native call on a thread, while this one shows its progress and hears Ctrl-C."""

import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from . import _native
from ._errors import ConfigError, FileError, InternalError, StudyWarning

T = TypeVar("T")

POLL_SECONDS = 0.1
QUIET_SECONDS = 0.5
"""A call that ends sooner shows no bar."""
KINDS = {"Input": ConfigError, "File": FileError}


def call(work: Callable[[_native.Job], T], quiet: bool) -> tuple[T, list[str]]:
    """The value of `work`, and its notes and warnings."""
    job = _native.Job()
    future: Future[T] = Future()

    def finish() -> None:
        try:
            future.set_result(work(job))
        except _native.Failure as failure:
            kind, message, key, line = failure.args
            future.set_exception(KINDS.get(kind, InternalError)(message, key, line))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=finish, name="fluidgps", daemon=True).start()
    try:
        _watch(job, future, quiet)
    except BaseException:
        # The job must leave its folder fit for resuming. A second Ctrl-C ends this wait.
        job.cancel()
        wait([future])
        raise
    remarks = job.remarks()
    for is_warning, text in remarks:
        if is_warning:
            warnings.warn(text, StudyWarning, stacklevel=_depth())
    return future.result(), [text for _, text in remarks]


def _watch(job: _native.Job, future: Future[T], quiet: bool) -> None:
    if wait([future], QUIET_SECONDS).done:
        return
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm warns and draws its bar in text, which is good enough.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    is_seen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    bar: Any
    with tqdm(total=1.0, desc="fluidgps", bar_format=layout, leave=False, disable=quiet or not is_seen) as bar:
        while not wait([future], POLL_SECONDS).done:
            step, bar.n = job.progress()
            bar.set_description(step)


def _depth() -> int:
    """How far up the user's own line is, for a warning to point at."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    return depth
