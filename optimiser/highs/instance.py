"""Making and running a HiGHS instance, and reading how it ended."""

from typing import Any

from highspy import Highs, HighsModelStatus, HighsStatus

from optimiser.errors import SolveError

Option = bool | int | float | str

_OPTIONS: dict[str, Option] = {
    "output_flag": False,
    # Instances in separate threads are safe only while none of them uses the global scheduler.
    "threads": 1,
    # The default of 1e-7 fails on columns with no curvature, and 0 gives wrong answers marked optimal.
    "qp_regularization_value": 1e-12,
    "qp_iteration_limit": 100_000,
}


class InfeasibleError(SolveError):
    """No point meets the constraints."""


class OutOfTimeError(SolveError):
    """The time ran out before there was an answer."""


SOLVED = (HighsModelStatus.kOptimal, HighsModelStatus.kModelEmpty)
_ERRORS = {
    HighsModelStatus.kInfeasible: InfeasibleError,
    HighsModelStatus.kUnboundedOrInfeasible: InfeasibleError,
    HighsModelStatus.kTimeLimit: OutOfTimeError,
}


def accepted(status: HighsStatus) -> None:
    if status == HighsStatus.kError:
        raise SolveError("HiGHS refused a change to its model")


def new_instance(options: dict[str, Option]) -> Any:
    highs: Any = Highs()  # type: ignore[no-untyped-call]
    # Every callback takes the GIL, which is slow beside a busy thread.
    highs.disableCallbacks()
    for name, value in (_OPTIONS | options).items():
        accepted(highs.setOptionValue(name, value))
    return highs


def run(highs: Any, budget_s: float) -> HighsModelStatus:
    """Solve an LP or QP. Their time limit counts all runs of the instance."""
    highs.setOptionValue("time_limit", highs.getRunTime() + max(budget_s, 0.0))
    highs.run()
    status: HighsModelStatus = highs.getModelStatus()
    return status


def failure(highs: Any, status: HighsModelStatus) -> SolveError:
    return _ERRORS.get(status, SolveError)(f"HiGHS ended with: {highs.modelStatusToString(status)}")
