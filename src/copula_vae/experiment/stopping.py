"""Stopping a job on a signal, so that it can be requeued and resumed."""

import os
import signal
import sys
import threading
import time
from types import FrameType
from typing import Any, Self

# Some clusters pre-empt with SIGTERM, and send the requeue signal a moment later.
REQUEUE_WAIT_SECONDS = 5


class Interrupted(SystemExit):
    """A signal stopped the job.

    It is no `Exception`, which Hydra would record as the job's result: a local sweep would
    then go on to its next job, and a Slurm sweep would not wait for the requeued one.
    """


class StopSignals:
    """Turns a stop signal into `Interrupted`: at once, or after `defer` when `stop` is called.

    Requeueing stays with the launcher. submitit asks for it with a signal of its own, whose
    handler is therefore called once the job has stopped, whichever signal came first.
    """

    def __init__(self) -> None:
        self.received: int | None = None  # the first one
        self._deferring = False
        self._previous: dict[int, Any] = {}
        name = os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2")
        self._requeue_signal: int | None = getattr(signal, f"SIG{name}", None)
        self._requeue_asked = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = {signal.SIGINT, signal.SIGTERM, self._requeue_signal}
            self._previous = {n: signal.signal(n, self._handle) for n in numbers if n}
        return self

    def __exit__(self, *_: object) -> None:
        requeue = self._previous.get(self._requeue_signal or 0)
        if not callable(requeue) or isinstance(getattr(requeue, "__self__", None), StopSignals):
            requeue = None  # no launcher has a handler
        if requeue and self.received == signal.SIGTERM:
            deadline = time.monotonic() + REQUEUE_WAIT_SECONDS
            while not self._requeue_asked and time.monotonic() < deadline:
                time.sleep(0.05)
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if requeue and self._requeue_asked:
            requeue(self._requeue_signal, None)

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
        self._requeue_asked |= number == self._requeue_signal
        if insists or not self._deferring:
            self.stop()
