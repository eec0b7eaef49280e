"""What may come between a coupled run's start and its booking. The daemons run here, and the clearings can be held."""

import asyncio
import contextlib
import dataclasses
import json
import threading

import msgspec
import pytest

from daemon.clock import Clock
from daemon.config import Config, HttpSettings, MqttSettings
from daemon.jobs.delivery import Wanted
from daemon.jobs.settings import JobSettings
from daemon.markets import load_market
from daemon.service import Daemon
from optimiser.activation.intake.settings import CycleSettings
from optimiser.activation.network import Network
from optimiser.ledger.bookings import KEPT_S, Booked, Booking, Bookings, Source
from tests.daemon.brokers import ListedBroker
from tests.daemon.harness import PATIENCE_S, unix
from tests.daemon.jobs.virtual import until
from tests.daemon.ledger.example import NETWORK, Example
from tests.optimiser.coupling.inputs import mfrr, orders


class Site:
    """A clearing has its result when it adds to `cleared`, and goes on while `free` is set. It draws no report."""

    def __init__(self, folder, broker, probe, stack):
        self.example, self.broker, self.probe, self._stack = Example(folder), broker, probe, stack
        self.cleared, self.free = [], threading.Event()
        self.free.set()

    def market(self, name):
        def clear(case, control):
            self.cleared.append(result := load_market(name).clear(case, control))
            self.free.wait(PATIENCE_S)
            return result

        return dataclasses.replace(load_market(name), clear=clear, files=lambda *_: {})

    async def start(self, name="one", jobs=None, **mqtt):
        config = Config(
            msgspec.convert(NETWORK, Network),
            mqtt=MqttSettings(port=self.broker.port, instance=name, **mqtt),
            cycle=CycleSettings(period_s=0.5),
            http=HttpSettings(port=0),
            state=None,
            jobs=msgspec.convert(self.example.jobs() if jobs is None else jobs, tuple[JobSettings, ...]),
        )
        daemon = await self._stack.enter_async_context(Daemon(config))
        await daemon.ready()
        return daemon

    async def send_ntc(self, daemon, mw):
        await asyncio.to_thread(self.probe.send, "in/A/ntc/A-B", self.example.ntc(mw), retain=True)
        await until(lambda: self.use(daemon).ntc_mw == (mw, 300))

    def use(self, daemon):
        """In the quarter-hour after that in which the test began."""
        return ledger(daemon).use("A-B", unix(self.example.quarters[1]["delivery_start"]))

    async def hold(self, daemon, *jobs):
        self.free.clear()
        wanted = len(self.cleared) + len(jobs)
        for job in jobs:
            daemon.jobs.run_now(job, Wanted(**self.example.quarters[1] if "mfrr" in job else self.example.today))
        await until(lambda: len(self.cleared) == wanted)

    async def ended(self, daemon, *jobs):
        self.free.set()
        await until(lambda: not any(map(daemon.jobs.progress, jobs)))
        return [daemon.jobs.message(job).last for job in jobs]

    async def run(self, daemon, job):
        await self.hold(daemon, job)
        return (await self.ended(daemon, job))[0]


def ledger(daemon):
    return daemon._parts.intake.ledger


def conditions(daemon):
    return {condition.kind for condition in daemon.metrics.conditions.current()}


@pytest.fixture
def opened(tmp_path, broker, probe, monkeypatch):
    """A daemon's tasks must end in the task that started them, so the test enters this itself."""

    @contextlib.asynccontextmanager
    async def open_site():
        async with contextlib.AsyncExitStack() as stack:
            site = Site(tmp_path, broker, probe, stack)
            monkeypatch.setattr("daemon.jobs.attempt.load_market", site.market)
            yield site

    return open_site


async def test_a_run_that_a_cut_overtakes_is_cleared_again(opened, tmp_path):
    async with opened() as site:
        await site.send_ntc(daemon := await site.start(), 300)
        await site.hold(daemon, "day-ahead")
        await site.send_ntc(daemon, 120)
        (run,) = await site.ended(daemon, "day-ahead")
        assert (run.state, site.use(daemon).day_ahead_mw) == ("succeeded", 120)
        assert json.loads((tmp_path / "out/day-ahead/result.json").read_text())["flows"]["A-B"][-1] == 120
        assert [path.name for path in (tmp_path / "out").iterdir()] == ["day-ahead"]


async def test_of_two_jobs_that_finish_together_the_later_gets_what_the_other_left(opened):
    async with opened() as site:
        await site.send_ntc(daemon := await site.start(), 300)
        await site.hold(daemon, "reserve", "day-ahead")
        assert [run.state for run in await site.ended(daemon, "reserve", "day-ahead")] == ["succeeded"] * 2
        use = site.use(daemon)
        assert (use.afrr_reserve_mw[0], use.day_ahead_mw) in [(50, 250), (0, 300)]


async def test_two_mfrr_runs_at_once_do_not_activate_one_bid_twice(opened, tmp_path):
    async with opened() as site:
        (tmp_path / "mfrr").write_text(json.dumps(mfrr("B", "A", 30, offered=40)))
        job = site.example.jobs()[2]
        await site.send_ntc(daemon := await site.start(jobs=[job, job | {"name": "mfrr-2"}]), 300)
        await site.hold(daemon, "mfrr", "mfrr-2")
        await site.ended(daemon, "mfrr", "mfrr-2")
        assert site.use(daemon).mfrr_mw == -40


async def test_a_leader_that_loses_its_role_during_a_run_books_nothing(opened, probe, tmp_path):
    async with opened() as site:
        await site.send_ntc(daemon := await site.start(), 300)
        await site.hold(daemon, "day-ahead")
        # The event loop is blocked meanwhile, so the run is ready to book before the takeover has been read.
        probe.send("status/other", {"state": "online", "instance": "other", "term": 9})
        (run,) = await site.ended(daemon, "day-ahead")
        assert (run.reason, ledger(daemon).book.bookings) == ("another instance took over", ())
        assert not (tmp_path / "out/day-ahead").exists()


async def test_a_run_waits_for_the_broker_before_it_books(opened, broker):
    async with opened() as site:
        await site.send_ntc(daemon := await site.start(), 300)
        await site.hold(daemon, "day-ahead")
        broker.freeze()
        site.free.set()
        await until(lambda: daemon.jobs.progress("day-ahead").stage == "booking")
        await asyncio.sleep(0.2)
        assert not ledger(daemon).book.bookings
        broker.thaw()
        assert (await site.ended(daemon, "day-ahead"))[0].state == "succeeded"


async def test_a_run_whose_folder_cannot_be_written_gives_its_booking_back(opened, monkeypatch):
    def full(*_):
        raise OSError("the disk is full")

    async with opened() as site:
        await site.send_ntc(daemon := await site.start(), 100)
        await site.run(daemon, "day-ahead")
        await site.send_ntc(daemon, 300)
        monkeypatch.setattr("daemon.jobs.folders.publish", full)
        assert [(await site.run(daemon, job)).reason for job in ("day-ahead", "reserve")] == ["the disk is full"] * 2
        assert (site.use(daemon).day_ahead_mw, site.use(daemon).afrr_reserve_mw) == (100, (0, 0))


async def test_a_run_that_booked_before_its_instance_died_has_succeeded(opened, probe):
    async with opened() as site:
        now = round(Clock().now())
        run = {"state": "running", "trigger": "request", "input": "", "instance": "dead"}
        run |= dict.fromkeys(("due", "started", "handled_until"), site.example.period["start"])
        state = {"name": "mfrr", "market": "mfrr", "schedule": None, "timezone": "UTC", "instance": "dead"}
        state |= {"format": 1, "revision": 1, "running": run, "handled_until": run["due"]}
        source = Source("mfrr", "then", "dead", unix(run["started"]), "there")
        probe.send("jobs/mfrr", state, retain=True)
        probe.send("jobs/_bookings", encoded(Booking("mfrr", source, now, 900, 1, {})), retain=True)
        daemon = await site.start()
        await until(lambda: daemon.jobs.message("mfrr").last)
        assert (daemon.jobs.message("mfrr").last.state, daemon.jobs.message("mfrr").last.output) == (
            "succeeded",
            "there",
        )


def encoded(*bookings):
    return msgspec.json.encode(Bookings(bookings))


async def test_bookings_expire_and_leave_nothing_on_the_broker(opened, probe):
    async with opened() as site:
        daemon = await site.start(jobs=[])
        start = Clock().now() - KEPT_S - 900 + 1.5
        booking = Booking("mfrr", Source("mfrr", "then"), start, 900, 1, {"A-B": Booked("A", "B", (5.0,))})
        probe.send("jobs/_bookings", encoded(booking), retain=True)
        await until(lambda: ledger(daemon).book.bookings)
        await until(lambda: probe.payloads("jobs/_bookings")[-1] == b"")
        assert not ledger(daemon).book.bookings


async def test_a_standby_tells_the_active_instance_of_bookings_that_it_lacks(opened, probe):
    async with opened() as site:
        one, two = await site.start(), await site.start("two")
        two._parts.desk.book(Booking("day_ahead", Source("day-ahead", "today"), Clock().now(), 3600, 1, {}))
        one._parts.desk.announce()
        await until(lambda: ledger(one).book.bookings)
        assert ledger(one).book == ledger(two).book


async def test_bookings_that_the_broker_drops_are_noticed_and_the_first_access_list_drops_none(opened, tmp_path):
    (tmp_path / "listed").mkdir()
    with ListedBroker(tmp_path / "listed") as broker:
        broker.deny("jobs/_bookings")
        async with opened() as site:
            site.broker = broker.start()
            daemon = await site.start(username="aofd")
            await until(lambda: "bookings_unheard" in conditions(daemon))
            broker.deny()
            await until(lambda: "bookings_unheard" not in conditions(daemon))


@pytest.mark.parametrize(("day", "midnight", "hours"), [("2099-03-29", "28T23", 23), ("2099-10-25", "24T22", 25)])
async def test_periods_start_at_midnight_in_the_jobs_time_zone(opened, tmp_path, day, midnight, hours):
    async with opened() as site:
        (tmp_path / "day-ahead/orders.csv").write_text(orders("A", "B", 400, 4 * hours))
        daemon = await site.start(jobs=[site.example.jobs()[1] | {"timezone": "Europe/Brussels"}])
        site.example.today = {"delivery_date": day}
        assert "There is no NTC" in (await site.run(daemon, "day-ahead")).summary["warning"]
        (booking,), start = ledger(daemon).book.bookings, unix(f"{day[:8]}{midnight}:00Z")
        assert (booking.start, booking.period_s, booking.end) == (start, 900, start + hours * 3600)


async def test_a_day_ahead_job_has_keys_for_its_price_limits_and_the_length_of_its_periods(opened, tmp_path):
    async with opened() as site:
        (tmp_path / "day-ahead/orders.csv").write_text(orders("A", "B", 400, 4).replace(",500,", ",4500,"))
        site.example.today, job = {"delivery_date": "2099-01-01"}, site.example.jobs()[1] | {"max_price": 5000}
        jobs = [
            job | {"name": "usual", "max_price": None},
            job | {"name": "long", "period_minutes": 480},
            job | {"period_minutes": 15},
        ]
        daemon = await site.start(jobs=jobs)
        for name in daemon.jobs.names:
            daemon.jobs.run_now(name, Wanted(**site.example.today))
        usual, long, _ = await site.ended(daemon, *daemon.jobs.names)
        assert "above the price limit of 4000; correct it, or raise the limit with the job's max_price" in usual.reason
        assert "4 periods of 480 minutes, which is more than the 24 hours" in long.reason
        assert [(booking.period_s, booking.periods) for booking in ledger(daemon).book.bookings] == [(900, 4)]
