"""Solving off the event loop, with one retry from cold, and without ever waiting past a deadline."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Protocol

from msgspec import Struct

from daemon.clock import Clock
from optimiser.activation.result import CycleResult
from optimiser.activation.snapshot import Snapshot
from optimiser.errors import SolveError

MAX_THREADS = 8
"""A thread cannot be killed. With this many hung, no more are started and the daemon reports itself unhealthy."""


class CycleSolver(Protocol):
    @property
    def durations_s(self) -> Mapping[str, float]: ...

    def solve(self, snapshot: Snapshot, budget_s: float) -> CycleResult: ...


class Solved(Struct, frozen=True):
    """`errors` has an entry for each attempt that failed."""

    result: CycleResult | None
    durations_s: Mapping[str, float] = {}
    errors: tuple[str, ...] = ()


class _Worker(threading.Thread):
    """One solver, and the only thread that touches it."""

    def __init__(self, make_solver: Callable[[], CycleSolver]) -> None:
        super().__init__(name="solver", daemon=True)
        self._make_solver = make_solver
        self.requests: queue.SimpleQueue[tuple[Snapshot, float, Future[Solved]] | None] = queue.SimpleQueue()
        self.start()

    def run(self) -> None:
        solver = None
        while request := self.requests.get():
            snapshot, budget_s, answer = request
            if answer.set_running_or_notify_cancel():
                try:
                    solver = solver or self._make_solver()
                    answer.set_result(Solved(solver.solve(snapshot, budget_s), dict(solver.durations_s)))
                except SolveError as error:
                    answer.set_result(Solved(None, errors=(str(error),)))
                except Exception as error:
                    # Whatever goes wrong in a solve, the areas are owed their fallback.
                    answer.set_result(Solved(None, errors=(f"{type(error).__name__}: {error}",)))


class Solving:
    def __init__(self, make_solver: Callable[[], CycleSolver], clock: Clock) -> None:
        self._make_solver, self._clock = make_solver, clock
        self._worker: _Worker | None = None
        self._given_up: list[_Worker] = []

    @property
    def exhausted(self) -> bool:
        self._given_up = [worker for worker in self._given_up if worker.is_alive()]
        return len(self._given_up) >= MAX_THREADS

    async def solve(self, snapshot: Snapshot, time_s: float) -> Solved:
        """The warm solver gets half of the time, and a new one whatever it leaves."""
        deadline = self._clock.monotonic() + time_s
        first = await self._attempt(snapshot, time_s / 2)
        if first.result is not None:
            return first
        second = await self._attempt(snapshot, deadline - self._clock.monotonic())
        return Solved(second.result, second.durations_s, first.errors + second.errors)

    def discard(self) -> None:
        """Let the solver's thread end when it can."""
        if self._worker is not None:
            self._worker.requests.put(None)
            self._given_up.append(self._worker)
            self._worker = None

    async def _attempt(self, snapshot: Snapshot, budget_s: float) -> Solved:
        if budget_s <= 0:
            return Solved(None, errors=("no time was left",))
        if self._worker is None:
            if self.exhausted:
                return Solved(None, errors=(f"{MAX_THREADS} earlier solves have not ended",))
            self._worker = _Worker(self._make_solver)
        answer: Future[Solved] = Future()
        self._worker.requests.put((snapshot, budget_s, answer))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(budget_s):
                await asyncio.wrap_future(answer)
        answered = answer.done() and not answer.cancelled()
        solved = answer.result() if answered else Solved(None, errors=(f"no result within {budget_s:.3f} s",))
        if solved.result is None:
            self.discard()
        return solved
