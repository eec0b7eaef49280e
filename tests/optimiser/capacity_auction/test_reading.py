import json

import openpyxl
import pytest

from optimiser.capacity_auction import clear, read_case
from optimiser.capacity_auction.case import Offer, Unit
from optimiser.capacity_auction.reading import input_paths
from optimiser.errors import InputError
from tests.optimiser.capacity_auction.auctions import auction, unit
from tests.support import CONFIG

CURVE = [{"mw": 0, "price": 100}, {"mw": 100, "price": 0}]
HEADER = "unit,location,clean,mw,price,flexible\n"


@pytest.fixture
def read(tmp_path):
    def read(table=None, **sections):
        if table is not None:
            (tmp_path / "offers.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
            sections.setdefault("offers_file", "offers.csv")
        path = tmp_path / "case.json"
        path.write_text(json.dumps({"demand_curve": CURVE, "locations": [{"id": "North"}]} | sections))
        return read_case(path)

    return read


def faults(action, *arguments, **options):
    with pytest.raises(InputError) as caught:
        action(*arguments, **options)
    return [str(fault) for fault in caught.value.faults]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"demand_curve": [*CURVE, {"mw": 200, "price": 5}]}, "demand_curve[2].price: the curve rises from 0 to 5"),
        ({"demand_curve": [*CURVE, {"mw": 50, "price": 0}]}, "demand_curve[2].mw: the curve goes back"),
        ({"demand_curve": [{"mw": 5, "price": 9}, CURVE[1]]}, "demand_curve[0].mw: the curve starts at 5 MW"),
        ({"demand_curve": []}, "demand_curve: has fewer than two points"),
        (
            {"units": [{"id": "U", "offers": [{"mw": 1, "price": 9}, {"mw": 1, "price": 8}]}]},
            "units[0].offers[1].price: in unit 'U', the price falls from 9 to 8",
        ),
        ({"units": [{"id": "U", "offers": [{"mw": -1, "price": 9}]}]}, "units[0].offers[0].mw: in unit 'U', -1"),
        ({"units": [{"id": "U", "offers": [{"mw": 1, "price": -9}]}]}, "units[0].offers[0].price: in unit 'U', -9"),
        (
            {"units": [{"id": "U", "location": "Nort"}]},
            "units[0].location: in unit 'U', 'Nort' is not a location; did you mean 'North'?",
        ),
        ({"units": [{"id": "U"}, {"id": "U"}]}, "units[1].id: 'U' is repeated from units[0]"),
        ({"locations": [{"id": "A"}, {"id": "A"}]}, "locations[1].id: 'A' is repeated"),
        ({"locations": [{"id": "A", "parent": "B"}]}, "locations[0].parent: in location 'A', 'B' is not a location"),
        ({"locations": [{"id": "A", "parent": "A"}]}, "the parents form a loop, A -> A"),
        (
            {"method": "interim", "locations": [{"id": "A"}, {"id": "B", "parent": "A"}, {"id": "C", "parent": "B"}]},
            "locations[2].parent: in location 'C', it is of level 3",
        ),
        ({"clearance_ratio": 50}, "clearance_ratio: 50"),
        ({"n": {"l1_up": -1}}, "n.l1_up: -1 is negative"),
        ({"metod": "exact"}, "did you mean 'method'?"),
        ({"offers_file": "../offers.csv"}, "offers_file: '../offers.csv' is not a file name"),
        ({"offers_file": "C:\\offers.csv"}, "is not a file name"),
    ],
)
def test_a_fault_in_the_case_names_its_entry(read, sections, message):
    [fault] = faults(read, **sections)
    assert "case.json: " in fault
    assert message in fault


def test_a_loop_of_parents_is_named_at_its_members_only(read):
    locations = [{"id": "A", "parent": "B"}, {"id": "B", "parent": "A"}, {"id": "C", "parent": "A"}]
    first, second = faults(read, locations=locations, method="interim")
    assert "A -> B -> A" in first
    assert "B -> A -> B" in second


def test_a_wrong_type_hides_no_other_fault_and_is_named_once(read):
    offers = [{"mw": "ten", "price": 9, "years": "x"}, {"mw": 1, "price": 8}, 7]
    found = faults(read, units=[{"id": "U", "offers": offers}], method="best")
    places = ["method", *(f"units[0].offers{end}" for end in ("[0].mw", "[0].years", "[1].price", "[2]"))]
    assert sorted(fault.split(": ")[1] for fault in found) == places


def test_a_case_built_in_python_is_validated_too():
    assert len(faults(clear, auction(unit("a", float("nan"), 1), unit("a", 1, float("inf"))))) == 3


def test_the_two_examples_are_one_auction():
    path = CONFIG / "jobs" / "capacity-auction-from-table.json"
    assert read_case(path) == read_case(CONFIG / "jobs" / "capacity-auction.json")
    assert input_paths(path) == [path, path.with_name("capacity-auction-offers.csv")]


def test_a_spreadsheet_export_reads_like_a_clean_table(read):
    export = (
        "Offers;;;;;\r\nCMU;Location;Clean;Quantity (MW);Price;Flexible\r\nSé;North;Yes;1,5;1.200,50;N\r\n;;;;;\r\n"
    )
    assert read(export.encode("utf-16")).units == (Unit("Sé", (Offer(1.5, 1200.5),), "North", True),)


def test_the_case_can_settle_an_ambiguous_table(read):
    table = "unit;mw;price;flexible\nA;5;1,200;yes\n"
    assert "row 2" in faults(read, table)[0]
    assert read(table, offers_dialect={"decimal": "."}).units[0].offers[0].price == 1200


def test_a_workbook_takes_the_place_of_the_named_table(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["unit", "mw", "price", "flexible", "years", "exempt"], [7, 10, 20.5, True, 10, True]):
        workbook.active.append(row)
    workbook.save(tmp_path / "offers.xlsx")
    case = read_case(CONFIG / "jobs" / "capacity-auction-from-table.json", tmp_path / "offers.xlsx")
    assert case.units == (Unit("7", (Offer(10, 20.5, True, 10, True),)),)


def test_numbered_offers_may_come_in_any_order(read):
    case = read("unit,offer,mw,price,flexible\nA,2,5,20,no\nB,1,6,1,no\nA,1,7,10,no\n")
    assert case.units[0].offers == (Offer(7, 10), Offer(5, 20))


def test_a_table_may_be_padded_with_offers_of_0_mw(read):
    assert read(HEADER + "A,,,1,9,no\nA,,,0,0,no\n").units[0].offers == (Offer(1, 9), Offer(0, 0))


def test_a_unit_may_be_described_once(read):
    expected = Unit("A", (Offer(1, 2), Offer(3, 4)), "North", True)
    assert read(HEADER + "A,North,yes,1,2,no\nA,,,3,4,no\n").units == (expected,)
    listed = [{"id": "A", "location": "North", "clean": True}, {"id": "B"}]
    assert read(HEADER + "A,,,1,2,no\nA,,,3,4,no\n", units=listed).units == (expected, Unit("B"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HEADER + "A,,,1,9,no\nA,,,1,8,no\n", "row 3, column 'price': the price of 'A' falls from 9 to 8"),
        (HEADER + "A,South,,1,9,no\n", "row 2, column 'location': 'South' is not a location"),
        (HEADER + "A,,yes,1,9,no\nA,,no,1,9,no\n", "row 3, column 'clean': 'A' has False here but True elsewhere"),
        (HEADER + "A,,,1,9,\n", "row 2, column 'flexible': is empty"),
        (HEADER + "A,,,-1,9,no\n", "row 2, column 'mw': -1 is below"),
        (HEADER + "A,,,0.0001,9,no\n", "row 2, column 'mw': 0.0001 is too small"),
        (HEADER + "A,,,1,9,no\nA,,,0,0,no\nA,,,1,8,no\n", "row 4, column 'price': the price of 'A' falls from 9 to 8"),
        (HEADER + "Listed,,,1,9,no\n", "row 2, column 'unit': 'Listed' is repeated from the case"),
        (HEADER + "Gas,,,1,9,no\nGAS.,,,1,9,no\n", "row 3, column 'unit': 'GAS.' differs from 'Gas' only"),
        (HEADER, "has a header but no offers"),
        ("unit,offer,mw,price,flexible\nA,1,1,1,no\nA,1,1,1,no\n", "offer 1 of 'A' is repeated from row 2"),
        ("unit,mw,price,flexible,exemt\nA,1,1,no,yes\n", "the column 'exemt' is unknown; did you mean 'exempt'?"),
        ("unit,mw,price\nA,1,1\n", "has no column 'flexible'"),
    ],
)
def test_a_fault_in_the_table_names_its_row(read, table, message):
    [fault] = faults(read, table, units=[{"id": "Listed", "offers": [{"mw": 1, "price": 1}]}])
    assert "offers.csv" in fault
    assert message in fault


def test_the_faults_of_both_files_come_together(read):
    assert len(faults(read, HEADER + "A,South,,1,x,no\n", clearance_ratio=2)) == 3
