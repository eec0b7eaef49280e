import pytest

from daemon.watch.units import unit_suspects
from optimiser.activation.case import Atc, Bid, ProfileLimit
from optimiser.activation.merit_order import MeritOrder
from optimiser.activation.network import Area, Network
from optimiser.activation.snapshot import Snapshot


@pytest.mark.parametrize(("mw", "suspect"), [(30_000, True), (100_000, True), (4000, False), (99_999, False)])
def test_a_value_too_large_for_mw_is_shown_from_the_first_gate(mw, suspect):
    orders = {"A": MeritOrder([Bid("a", "up", mw, 50)])}
    snapshot = Snapshot(Network((Area("A"),)), {}, orders, {"A-B": Atc(mw, 99_999)}, {"P": ProfileLimit(0, mw)})
    assert sorted(unit_suspects(snapshot)) == ["A", "A-B", "P"] * suspect
