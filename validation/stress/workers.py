"""Worker processes that stay warm, and that the kernel kills when a problem takes too long."""

import gc
import multiprocessing
import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait

from validation.stress.comparison import Fault, Findings, described, examine
from validation.stress.schedule import Task

# The limit is on processor time. A worker that only waits is killed after this many times as long.
_PATIENCE = 20
_TIMERS = {signal.ITIMER_PROF: 1, signal.ITIMER_REAL: _PATIENCE}


@dataclass(frozen=True)
class Outcome:
    task: Task
    findings: Findings
    seconds: float


def _serve(connection: Connection, limit: float) -> None:
    """Answer each task with its command, and then with its outcome.

    The timers' signals have no handler, so they end the process even inside compiled code.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # As in the command: SymPy's many small objects make frequent collections slow.
    gc.set_threshold(100_000)
    with suppress(EOFError, BrokenPipeError):
        while True:
            task, start = connection.recv(), time.process_time()
            for timer, factor in _TIMERS.items():
                signal.setitimer(timer, factor * limit)
            try:
                case = task.case()
            except Exception as error:
                findings = Findings([Fault("oracle", described(error), "")])
            else:
                connection.send(case.command("check", scheme=case.scheme))
                findings = examine(case)
            for timer in _TIMERS:
                signal.setitimer(timer, 0)
            connection.send(Outcome(task, findings, time.process_time() - start))


class _Worker:
    def __init__(self, limit: float, task: Task) -> None:
        # The server imports lda once, so that a killed worker is replaced at little cost.
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        self.limit = limit
        self.connection, other = context.Pipe()
        self.process = context.Process(target=_serve, args=(other, limit), daemon=True)
        self.process.start()
        other.close()
        self.begin(task)

    def begin(self, task: Task) -> None:
        self.task, self.command = task, ""
        self.connection.send(task)

    def receive(self) -> Outcome | None:
        """The outcome of the task, or None while it is still running."""
        try:
            message = self.connection.recv()
        except (EOFError, ConnectionResetError):
            self.process.join()
            if self.process.exitcode in (-signal.SIGPROF, -signal.SIGALRM):
                fault = Fault("time-out", f"no answer in {self.limit:g} s", self.command)
                return Outcome(self.task, Findings([fault]), self.limit)
            fault = Fault("crash", f"the worker exited with {self.process.exitcode}", self.command)
            return Outcome(self.task, Findings([fault]), 0)
        if isinstance(message, Outcome):
            return message
        self.command = message
        return None

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def outcomes(tasks: Iterable[Task], workers: int, limit: float) -> Iterator[Outcome]:
    """The outcomes in the order in which they finish, with `limit` processor seconds for each."""
    waiting = iter(tasks)
    busy = [_Worker(limit, task) for _, task in zip(range(workers), waiting, strict=False)]
    try:
        while busy:
            ready = wait([worker.connection for worker in busy])
            for worker in [worker for worker in busy if worker.connection in ready]:
                if (outcome := worker.receive()) is None:
                    continue
                task = next(waiting, None)
                if task and worker.process.is_alive():
                    worker.begin(task)
                else:
                    worker.stop()
                    busy.remove(worker)
                    busy += [_Worker(limit, task)] if task else []
                yield outcome
    finally:
        for worker in busy:
            worker.stop()
