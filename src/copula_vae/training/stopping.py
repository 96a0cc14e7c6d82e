"""The ways in which a job ends before it is done."""

import signal
import sys
import threading
from types import FrameType
from typing import Any, Self


class TrainingError(RuntimeError):
    """Training cannot go on. The message says why; commands exit with 1."""


class Interrupted(SystemExit):
    """A signal stopped the job.

    It is no `Exception`, which Hydra would record as the job's result: a local sweep would
    then go on to its next job, and a Slurm sweep would not wait for the requeued one.
    """


class StopSignals:
    """Turns a stop signal into `Interrupted`: at once, or after `defer` when `stop` is called.

    Requeueing stays with the launcher. submitit asks for it with SIGUSR2, whose handler is
    therefore called once the job has stopped.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._deferring = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            names = ("SIGINT", "SIGTERM", "SIGUSR2")
            numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
            self._previous = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self.received not in (None, signal.SIGINT, signal.SIGTERM):
            requeue = self._previous.get(self.received)
            if callable(requeue):
                requeue(self.received, None)

    def defer(self) -> None:
        """Only note signals from now on. This also takes SIGTERM back from Lightning."""
        self._deferring = True
        for number in self._previous:
            signal.signal(number, self._handle)

    def stop_deferring(self) -> None:
        self._deferring = False
        if self.received:
            self.stop()

    def stop(self) -> None:
        self._deferring = True  # a repeated signal must not cut the clean-up short
        sys.stdout.flush()
        raise Interrupted(128 + (self.received or signal.SIGTERM))

    def _handle(self, number: int, frame: FrameType | None) -> None:
        insists = number == self.received == signal.SIGINT
        self.received = self.received or number
        if insists or not self._deferring:
            self.stop()
