import pytest

from optimiser.control import Control
from optimiser.reserve_capacity.steps import Run, allocate
from tests.optimiser.reserve_capacity.auctions import UP, accepted, cleared, formulation_of
from tests.optimiser.reserve_capacity.brute_force import Enumeration, random_auction


@pytest.mark.parametrize("seed", range(50))
def test_each_step_finds_the_optimum_that_enumeration_finds(seed):
    document = random_auction(seed)
    expected = Enumeration(document).steps()

    form = formulation_of(document)
    run = Run(form, Control())
    programme, values, _ = allocate(run)
    assert not run.unfinished
    assert [programme.row_upper[kind.totals].sum() for kind in form.relaxations] == pytest.approx(expected["relaxed"])
    assert values[form.raised].sum() == pytest.approx(expected["raised"], abs=0.001)
    assert form.cost_of(form.bids, values) + form.cost_of(form.czc, values) == pytest.approx(
        expected["step_1"], abs=0.01
    )

    result = cleared(document)
    bid_cost = sum(document["bids"][name]["price"] * sum(volumes) for name, volumes in accepted(result).items())
    assert bid_cost == pytest.approx(expected["bids"], abs=0.01)
    assert result["totalCost"] <= expected["bids"] + expected["czc"] + 0.01
    assert result["status"] in ("OPT", "OPT_RELAX")
    assert not any("approximate prices stand" in remark for remark in result["log"])
    # Down reserve is congested on the line that runs against it.
    lines = {each["biddingZoneOut" if each["direction"] == UP else "biddingZoneIn"] for each in result["congestions"]}
    assert lines == expected["congested"]
