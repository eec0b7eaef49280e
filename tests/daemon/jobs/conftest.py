import json

import pytest

from tests.benchmarks.reserve_capacity_days import generate_day
from tests.daemon.jobs.virtual import Doubling, Site, VirtualClock


@pytest.fixture
def doubling(monkeypatch, tmp_path):
    market = Doubling()
    monkeypatch.setattr("daemon.jobs.attempt.load_market", lambda _: market.market)
    (tmp_path / "in.json").write_text("21")
    yield market
    market.free.set()


@pytest.fixture
async def start(tmp_path):
    """Start a scheduler at a virtual time. One with the same instance name finds the earlier one's state."""
    sites = []

    async def begin(time, *jobs, instance="a", active=True):
        sites.append(site := Site(tmp_path, VirtualClock(time), instance, active))
        await site.scheduler.open(jobs)
        return site

    yield begin
    for site in sites:
        await site.scheduler.close()


@pytest.fixture(scope="session")
def long_auction():
    """A day whose search for a gap of zero outlasts any test."""
    return json.dumps(generate_day(bids=1500) | {"id": "long"}).encode()
