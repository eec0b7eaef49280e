import msgspec

from optimiser.mfrr import clear, read_case
from tests.support import assert_expected, each_case


@each_case("mfrr")
def test_worked_case(folder):
    assert_expected(msgspec.to_builtins(clear(read_case(folder / "case.json"))), folder)
