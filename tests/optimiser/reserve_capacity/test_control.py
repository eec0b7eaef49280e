"""Time, stops, gaps and statuses. The tests steer by progress reports, so the machine's speed does not matter."""

import time

import pytest

from optimiser.control import Control
from optimiser.highs import search
from optimiser.reserve_capacity.parts import Part
from optimiser.reserve_capacity.searching import Goal, minimise
from tests.benchmarks.reserve_capacity_days import CASES, generate_day, with_every_rule
from tests.benchmarks.reserve_capacity_plain import plain_model
from tests.optimiser.reserve_capacity.auctions import auction, bid, by_zone, cleared, demand, formulation_of


def small_day(case=2, seed=0, **config):
    """A day too hard for its LP alone, but quick to prove."""
    return generate_day(case, seed, bids=130, hours=2, **config)


def stopping_at_first_gap():
    control = Control(progress=lambda progress: progress.gap is not None and control.stop.set())
    return control


@pytest.mark.parametrize("case", CASES)
def test_the_search_proves_the_optimum_of_the_plain_formulation(case):
    day = small_day(case, seed=case)
    control = Control(progress=lambda progress: progress.stage.startswith("step 3") and control.stop.set())
    result = cleared(day, control)
    assert (result["status"], result["optimalityGap"]) == ("OPT", 0)
    assert result["totalCost"] == pytest.approx(search(plain_model(day), Control()).objective, abs=0.01)


def test_the_search_proves_the_optimum_of_highs_alone_on_a_day_with_every_rule():
    programme = formulation_of(with_every_rule(generate_day(4, bids=150, hours=5))).programme
    outcome = minimise(programme, Goal("test", seed=0), Control())
    assert outcome.reached
    assert programme.cost @ outcome.values == pytest.approx(search(programme.model(), Control()).objective, abs=0.01)


def test_equal_inputs_give_equal_results():
    first, second = (cleared(small_day(optimalityGap=0.05)) for _ in range(2))
    assert first | {"optimizationDuration": 0} == second | {"optimizationDuration": 0}
    assert first["status"] == "OPT"
    assert 0 < first["optimalityGap"] <= 0.05


def test_a_stop_returns_the_best_result_so_far():
    result = cleared(small_day(), stopping_at_first_gap())
    assert result["status"] == "SUB"
    assert result["optimalityGap"] > 0
    assert "the run was stopped" in result["log"][1]
    assert by_zone(result) == by_zone(result, "approximatePrice")


def test_a_stop_in_scarcity_is_sub_relax():
    day = small_day()
    day["biddingZoneDemands"][0]["demand"] = 5000
    assert cleared(day, stopping_at_first_gap())["status"] == "SUB_RELAX"


def test_a_stop_in_step_0_raises_no_line_that_had_room():
    day = small_day()
    for line in day["transferCapacities"]:
        line |= {"capacity": 400, "maxCapacity": 800}
    result = cleared(day, stopping_at_first_gap())
    assert result["transferCapacities"]
    assert not any("raised" in remark for remark in result["log"])


def test_no_time_for_a_solution_is_a_timeout():
    result = cleared(auction([bid("a", 5, 10)], demand(10), config={"maxProcessingTime": 1e-9}))
    assert (result["status"], result["totalCost"], result["bids"]) == ("TIMEOUT", None, ())


def test_the_callers_time_limit_replaces_that_of_the_case():
    document = auction([bid("a", 5, 10)], demand(10), config={"maxProcessingTime": 1e-9})
    assert cleared(document, Control(600))["status"] == "OPT"


def test_the_gap_widens_without_restarting_the_search(monkeypatch):
    clock, skipped_s, searches = time.monotonic, [], []
    branch = Part.branch

    def branch_while_an_interval_passes(part, control, enough):
        def later(objective, bound):
            answer = enough(objective, bound)
            skipped_s[:] = [1000]
            return answer

        searches.append(part)
        branch(part, control, later)

    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(skipped_s))
    # Step 4's proofs are searches of their own.
    monkeypatch.setattr(Part, "prove_if_small", lambda *_: None)
    monkeypatch.setattr(Part, "branch", branch_while_an_interval_passes)
    result = cleared(small_day(maxProcessingTime=1e6, gapIncrement=0.1, gapInterval=1000))
    assert (result["status"], len(searches)) == ("OPT", 1)
    assert 0 < result["optimalityGap"] <= 0.1
