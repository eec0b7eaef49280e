"""The Nordic reserve capacity market, as the command line, the jobs and the HTTP routes see it."""

from msgspec.structs import astuple

from daemon.markets import Market, Summary
from daemon.markets.reserve_capacity.errors import ERROR_FILE, report_error, report_timeout
from daemon.markets.reserve_capacity.page import render_page
from optimiser.files.writing import csv_bytes, pretty_json
from optimiser.reserve_capacity import Case, Result, clear, failed, read_case

SOLUTION_FILES = ("zones.csv", "reservations.csv", "bids.csv", "report.html")


def _summarise(result: Result) -> Summary:
    return {
        "status": result.status,
        "total_cost_eur": result.total_cost,
        "gap": result.optimality_gap,
        "accepted_bids": sum(any(point.accepted_volume for point in bid.points) for bid in result.bids),
    }


def _files(case: Case, result: Result) -> dict[str, bytes]:
    """The result's three long lists for a spreadsheet, and its page."""
    zone_header = "hour biddingZone direction clearingPrice approximatePrice demandRelaxed prodMinRelaxed"
    line_header = "hour biddingZoneIn biddingZoneOut direction reservedCapacity"
    points = ((bid.id, point.hour, point.accepted_volume) for bid in result.bids for point in bid.points)
    files = {
        "zones.csv": csv_bytes(zone_header.split(), map(astuple, result.bidding_zone_results)),
        "reservations.csv": csv_bytes(line_header.split(), map(astuple, result.transfer_capacities)),
        "bids.csv": csv_bytes(("id", "hour", "acceptedVolume"), points),
        "report.html": render_page(case, result),
    }
    if result.status == "TIMEOUT":
        files[ERROR_FILE] = pretty_json(report_timeout(result))
    return files


def _error_files(error: Exception, case: Case | None) -> dict[str, bytes]:
    result = failed(error, None if case is None else case.id)
    return {"result.json": pretty_json(result), ERROR_FILE: pretty_json(report_error(error, result))}


def _failure(result: Result) -> str | None:
    return f"{result.status}: {' '.join(result.log)}" if result.status in ("TIMEOUT", "FAIL") else None


MARKET = Market(read_case, clear, _summarise, _files, _failure, error_files=_error_files)
