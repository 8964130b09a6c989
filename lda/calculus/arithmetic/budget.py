"""A time limit for SymPy calls, which may otherwise run for hours.

Signals work only on the main thread, and a subprocess needs a main guard. So a watchdog thread
raises an exception inside the calling thread, which works anywhere that CPython does.
"""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from types import FrameType, TracebackType
from typing import ParamSpec, TypeVar

from lda.calculus.arithmetic.isolation import OutOfTime, isolated
from lda.errors import Error

P = ParamSpec("P")
T = TypeVar("T")

_POLL_SECONDS = 0.02


def _raise_in(thread: int, error: type[BaseException]) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


def _clock(thread: int) -> Callable[[], float]:
    """The thread's processor time, so that a busy machine finds the same closed forms."""
    if sys.platform == "linux":
        clock = time.pthread_getcpuclockid(thread)
        return lambda: time.clock_gettime(clock)
    return time.monotonic


class _Watchdog(threading.Thread):
    def __init__(self, seconds: float, caller: FrameType) -> None:
        super().__init__(daemon=True)
        self.watched = threading.get_ident()
        self.caller = caller
        self.clock = _clock(self.watched)
        self.deadline = self.clock() + seconds
        self.lock = threading.Lock()
        self.finished = threading.Event()
        self.fired = False

    def _interruptible(self) -> bool:
        """Not in the caller's own clean-up, nor in an import, which would be left half done."""
        frame = sys._current_frames().get(self.watched)
        while frame is not None and "importlib" not in frame.f_code.co_filename:
            if frame.f_back is self.caller:
                return frame.f_code is _shielded.__code__
            frame = frame.f_back
        return False

    def run(self) -> None:
        while not self.finished.wait(_POLL_SECONDS):
            with self.lock:
                late = not self.finished.is_set() and self.clock() > self.deadline
                if late and self._interruptible():
                    self.fired = True
                    _raise_in(self.watched, OutOfTime)

    def stop(self) -> None:
        """An exception still on its way lands here. Withdrawing it would hang a traced 3.11."""
        with self.lock:
            self.finished.set()
        if self.is_alive():
            self.join()


class InterruptiblePool(ThreadPoolExecutor):
    """Threads whose running tasks end at Ctrl-C, which Python sends only to the main thread."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._busy: set[int] = set()
        self._busy_lock = threading.Lock()

    def _tracked(self, work: Callable[[], T]) -> T:
        try:
            self._busy.add(threading.get_ident())
            return work()
        finally:
            with self._busy_lock:
                self._busy.discard(threading.get_ident())

    def submit(self, task: Callable[P, T], /, *given: P.args, **named: P.kwargs) -> Future[T]:
        return super().submit(self._tracked, lambda: task(*given, **named))

    def __exit__(
        self, kind: type[BaseException] | None, fault: BaseException | None, _: TracebackType | None
    ) -> None:
        if isinstance(fault, KeyboardInterrupt):
            with self._busy_lock:
                for thread in list(self._busy):
                    _raise_in(thread, OutOfTime)
        self.shutdown()


def _is_giving_up(fault: Exception) -> bool:
    """Whether lda raised it on purpose, or SymPy or mpmath did, which use a dozen types for that.

    Anything else is a bug, and must not pass for a problem that has no answer.
    """
    if isinstance(fault, Error | RecursionError):
        return True
    frames = [frame for frame, _ in traceback.walk_tb(fault.__traceback__)]
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames[::-1])
    innermost: str = next(name for name in packages if name in ("lda", "sympy", "mpmath"))
    return innermost != "lda"


def _shielded(work: Callable[[], T]) -> T | None:
    try:
        return work()
    except Exception as fault:
        if isinstance(fault.__cause__, OutOfTime | KeyboardInterrupt):
            raise fault.__cause__ from None  # Flint turns one that lands in it into a SystemError.
        if _is_giving_up(fault):
            return None
        raise


@isolated
def attempt(work: Callable[[], T], seconds: float = 1.0) -> T | None:
    """The result of a symbolic computation, or None if it gives up or runs out of time.

    >>> attempt(lambda: sum(iter(lambda: 1, 0)), seconds=0.05) is None
    True
    """
    watchdog = _Watchdog(seconds, sys._getframe())
    try:
        try:
            watchdog.start()
            return _shielded(work)
        finally:
            watchdog.stop()
    except OutOfTime:
        watchdog.stop()
        if watchdog.fired:
            return None
        raise  # It belongs to an enclosing attempt.
