"""Worker threads for kernels that release the GIL.

Numba's own threading layers each break under either concurrent callers or fork, so work is
split here, in Python.
"""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from d2d_unfold.errors import InputError, whole_number

THREADS_VARIABLE = "D2D_UNFOLD_THREADS"

_chosen: int | None = None
_pool: "_Pool | None" = None
_local = threading.local()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def set_threads(count: int | None) -> None:
    """Set how many threads one call may use. None means $D2D_UNFOLD_THREADS, or else all cores."""
    global _chosen
    _chosen = None if count is None else whole_number("The thread count", count, 1)


def thread_count() -> int:
    """How many threads the caller may use: one, if it already runs a piece of split work."""
    if getattr(_local, "in_piece", False):
        return 1
    if _chosen is not None:
        return _chosen
    text = os.environ.get(THREADS_VARIABLE)
    if not text:
        return available_cores()
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{THREADS_VARIABLE} must be a whole number of at least 1, not {text!r}.")
    return int(text)


class _Pool(ThreadPoolExecutor):
    def __init__(self) -> None:
        self._cores_by_thread: dict[int, set[int]] = {}
        self._current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None
        super().__init__(1024, "d2d-unfold", self._enrol)  # threads start only when needed

    def _enrol(self) -> None:
        self._cores_by_thread[threading.get_native_id()] = set()

    def keep_off_this_core(self) -> None:
        """Linux may wake a helper on the caller's core, and leave it there for milliseconds."""
        if self._current_core is None:
            return
        allowed = os.sched_getaffinity(0)
        others = allowed - {self._current_core()} or allowed
        for thread, cores in list(self._cores_by_thread.items()):
            if cores != others:
                self._cores_by_thread[thread] = others
                with contextlib.suppress(OSError):  # a sandbox may forbid it
                    os.sched_setaffinity(thread, others)


def split(work: Callable[[int, int], object], count: int, piece: int) -> None:
    """Call `work(first, last)` for consecutive pieces of `range(count)`, on all threads.

    An exception or Ctrl-C ends the call once the pieces under way are done.
    """
    global _pool
    firsts = range(0, count, piece)
    helper_count = min(thread_count(), len(firsts)) - 1
    waiting = iter(firsts)
    if helper_count < 1:
        for first in waiting:
            work(first, min(first + piece, count))
        return

    def take_pieces() -> None:
        _local.in_piece = True
        try:
            for first in waiting:
                work(first, min(first + piece, count))
        finally:
            _local.in_piece = False
            for _ in waiting:  # after a failure, leave the other threads nothing to take
                pass

    pool = _pool = _pool or _Pool()
    pool.keep_off_this_core()
    helpers = [pool.submit(take_pieces) for _ in range(helper_count)]
    take_pieces()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def _forget_pool() -> None:
    global _pool
    _pool = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)  # threads do not survive a fork
