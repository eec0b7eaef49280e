"""Schedules in virtual time. Oslo's clocks jump at 01:00 UTC on 28 March and 31 October 2027."""

import pytest

from tests.daemon.jobs.virtual import job, until

pytestmark = pytest.mark.usefixtures("doubling")

QUARTERS = {"schedule": "5,20,35,50 * * * *", "output": "out/{delivery_start}"}


@pytest.mark.parametrize("schedule", ["30 2 * * *", "0 30 2 * * *"])
@pytest.mark.parametrize(
    ("begin", "end", "due"),
    [
        ("03-27", "03-30", ["03-27T01:30", "03-28T01:00", "03-29T00:30"]),
        ("10-30", "11-02", ["10-30T00:30", "10-31T00:30", "11-01T01:30"]),
    ],
)
async def test_a_run_happens_once_on_daylight_saving_days(start, tmp_path, schedule, begin, end, due):
    site = await start(f"2027-{begin}T00:00Z", job(tmp_path, schedule, timezone="Europe/Oslo"))
    await site.live_until(f"2027-{end}T00:00Z")
    assert site.runs() == [(f"2027-{time}:00Z", "succeeded") for time in due]


async def test_a_restart_in_the_repeated_hour_does_not_repeat_the_run(start, tmp_path):
    nightly = job(tmp_path, "30 2 * * *", timezone="Europe/Oslo")
    site = await start("2027-10-31T00:00Z", nightly)
    await site.live_until("2027-10-31T01:10Z")
    await site.scheduler.close()
    site = await start("2027-10-31T01:15Z", nightly)
    await site.live_until("2027-10-31T03:00Z")
    assert site.runs() == [("2027-10-31T00:30:00Z", "succeeded")]


@pytest.mark.parametrize(
    ("begin", "end", "day", "quarters"),
    [("03-27T22:45", "03-28T21:45", "2027-03-28", 92), ("10-30T21:45", "10-31T22:45", "2027-10-31", 100)],
)
async def test_every_quarter_hour_of_a_short_or_long_day_is_cleared(start, tmp_path, begin, end, day, quarters):
    mfrr = job(tmp_path, "5,20,35,50 0-23 * * *", timezone="Europe/Oslo", output="out/{delivery_date}/{delivery_start}")
    site = await start(f"2027-{begin}Z", mfrr)
    await site.live_until(f"2027-{end}Z")
    assert [folder.name for folder in (tmp_path / "out").iterdir()] == [day]
    assert len(list((tmp_path / "out" / day).glob("*Z/result.json"))) == len(site.ended) == quarters


@pytest.mark.parametrize(
    ("settings", "folder"),
    [
        ({}, "2027-01-12"),
        ({"days_ahead": 0}, "2027-01-11"),
        ({"output": "{delivery_start}"}, "20270110T2345Z"),
        ({"output": "{delivery_date}-{delivery_start}", "quarters_ahead": 2}, "2027-01-11-20270111T0000Z"),
    ],
)
async def test_the_delivery_follows_from_the_local_time_that_was_due(start, tmp_path, settings, folder):
    site = await start("2027-01-10T23:00Z", job(tmp_path, "30 0 * * *", timezone="Europe/Oslo", **settings))
    await site.jump_to("2027-01-11T00:20Z")
    assert site.outputs() == [folder]


async def test_a_new_job_owes_nothing_from_before_it_was_configured(start, tmp_path):
    site = await start("2027-01-10T07:31Z", job(tmp_path))
    await site.live_until("2027-01-10T09:00Z")
    assert (site.said()["state"], site.said()["next_run"]) == ("idle", "2027-01-11T07:30:00Z")


@pytest.mark.parametrize(("back", "state"), [("08:30:00", "succeeded"), ("08:30:01", "failed")])
async def test_a_run_missed_while_down_is_made_up_only_within_the_grace_period(start, tmp_path, back, state):
    await (await start("2027-01-10T07:00Z", job(tmp_path))).scheduler.close()
    site = await start(f"2027-01-10T{back}Z", job(tmp_path))
    await site.settle()
    await site.live_until("2027-01-10T10:00Z")
    assert site.runs() == [("2027-01-10T07:30:00Z", state)]
    assert site.metric("last_run_failed") == (state == "failed") == (not (tmp_path / "out").exists())


async def test_after_a_long_outage_each_delivery_within_grace_is_cleared_in_order(start, tmp_path):
    mfrr = job(tmp_path, grace_s=1800, **QUARTERS)
    await (await start("2026-01-10T07:00Z", mfrr)).scheduler.close()
    site = await start("2027-01-10T08:00Z", mfrr)
    await site.settle()
    assert site.outputs() == [None, "20270110T0745Z", "20270110T0800Z"]
    assert site.ended[0]["reason"].startswith("missed: the runs due from 2026-01-10T07:05:00Z to 2027-01-10T07:30:00Z")


async def test_a_finished_run_is_not_repeated_after_a_restart(start, tmp_path, doubling):
    site = await start("2027-01-10T07:29Z", job(tmp_path))
    await site.jump_to("2027-01-10T07:30Z")
    await site.scheduler.close()
    site = await start("2027-01-10T07:30Z", job(tmp_path))
    await site.live_until("2027-01-10T08:00Z")
    assert (len(doubling.controls), site.said()["state"]) == (1, "succeeded")
    assert site.metric("last_success_timestamp_seconds") == site.clock.wall - 1800


async def test_a_job_never_overlaps_itself_and_its_waiting_runs_become_one(start, tmp_path, doubling):
    site = await start("2027-01-10T07:00Z", job(tmp_path, "* * * * *"))
    doubling.free.clear()
    for minute in range(1, 9):
        site.look_at(f"2027-01-10T07:0{minute}Z")
        await until(lambda: doubling.controls)
    assert (len(doubling.controls), site.metric("running"), site.metric("overdue_seconds")) == (1, 1, 360)
    doubling.free.set()
    await site.settle()
    assert site.runs() == [("2027-01-10T07:01:00Z", "succeeded"), ("2027-01-10T07:02:00Z", "succeeded")]
    assert (site.said()["next_run"], site.metric("overdue_seconds")) == ("2027-01-10T07:09:00Z", 0)


async def test_one_job_does_not_wait_for_another(start, tmp_path, doubling):
    site = await start("2027-01-10T07:29Z", job(tmp_path), job(tmp_path, name="k"))
    doubling.free.clear()
    site.look_at("2027-01-10T07:30Z")
    await until(lambda: len(doubling.controls) == 2)
    doubling.free.set()
    await site.settle()
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/result.json")) == ["2027-01-11", "2027-01-11.2"]


async def test_a_clock_set_back_a_little_repeats_nothing(start, tmp_path):
    site = await start("2027-01-10T07:29Z", job(tmp_path))
    await site.jump_to("2027-01-10T07:30Z")
    await site.jump_to("2027-01-10T07:00Z")
    await site.live_until("2027-01-10T08:00Z")
    assert len(site.ended) == 1


async def test_a_clock_that_was_years_ahead_does_not_silence_the_job(start, tmp_path):
    site = await start("2027-01-10T07:00Z", job(tmp_path))
    await site.jump_to("2037-01-10T00:00Z")
    await site.jump_to("2027-01-10T07:01Z")
    await site.jump_to("2027-01-10T07:30Z")
    assert site.outputs() == [None, "2027-01-11"]


async def test_a_new_schedule_counts_from_the_reload(start, tmp_path):
    site = await start("2027-01-10T07:00Z", job(tmp_path))
    await site.live_until("2027-01-10T07:50Z")
    site.scheduler.reconfigure([job(tmp_path, "45,55 7 * * *")])
    await site.live_until("2027-01-10T08:00Z")
    assert [due for due, _ in site.runs()] == ["2027-01-10T07:30:00Z", "2027-01-10T07:55:00Z"]


async def test_a_job_removed_and_added_again_during_a_run_does_not_overlap_itself(start, tmp_path, doubling):
    site = await start("2027-01-10T07:00Z", job(tmp_path, "* * * * *"))
    doubling.free.clear()
    site.look_at("2027-01-10T07:01Z")
    site.scheduler.reconfigure([])
    assert (site.retained, site.rows, site.metric("running")) == ({"jobs/j": b""}, [], None)
    site.scheduler.reconfigure([job(tmp_path, "* * * * *")])
    site.look_at("2027-01-10T07:03Z")
    assert (site.said()["running"], site.metric("running")) == (None, 1)
    doubling.free.set()
    await site.settle()
    assert site.outputs() == ["2027-01-11", "2027-01-11.2"]


async def test_a_run_cut_short_by_an_orderly_stop_is_made_up_once(start, tmp_path, doubling):
    site = await start("2027-01-10T07:29Z", job(tmp_path))
    doubling.free.clear()
    site.look_at("2027-01-10T07:30Z")
    site.scheduler.stop()
    doubling.free.set()
    await site.scheduler.close()
    assert not list(tmp_path.glob("out/*"))
    site = await start("2027-01-10T07:40Z", job(tmp_path))
    await site.live_until("2027-01-10T09:00Z")
    assert site.runs() == [("2027-01-10T07:30:00Z", "failed"), ("2027-01-10T07:30:00Z", "succeeded")]


async def test_a_standby_runs_nothing_and_after_a_takeover_only_what_is_owed(start, tmp_path, doubling):
    active = await start("2027-01-10T07:00Z", job(tmp_path, **QUARTERS))
    standby = await start("2027-01-10T07:00Z", job(tmp_path, **QUARTERS), instance="b", active=False)
    await active.jump_to("2027-01-10T07:05Z")
    active.tell(standby)
    await standby.live_until("2027-01-10T07:30Z")
    assert (len(doubling.controls), standby.retained, standby.metric("overdue_seconds")) == (1, {}, 600)
    standby.become(active=True)
    await standby.settle()
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["20270110T0715Z", "20270110T0730Z"]


async def test_an_instance_with_no_state_learns_from_the_broker_what_is_owed(start, tmp_path):
    gone = await start("2027-01-10T07:00Z", job(tmp_path))
    fresh = await start("2027-01-10T07:45Z", job(tmp_path), instance="b", active=False)
    gone.tell(fresh)
    fresh.become(active=True)
    await fresh.settle()
    assert fresh.runs() == [("2027-01-10T07:30:00Z", "succeeded")]


async def test_a_stale_or_unreadable_message_on_the_broker_repeats_nothing(start, tmp_path, doubling):
    site = await start("2027-01-10T07:29Z", job(tmp_path))
    idle = site.retained["jobs/j"]
    site.look_at("2027-01-10T07:30Z")
    running = site.retained["jobs/j"]
    await site.settle()
    site.become(active=False)
    later = running.replace(b'"format":1', b'"format":2').replace(b'"revision":1', b'"revision":9')
    for payload in (idle, running, later, running.replace(b"2027", b"9999"), b"\xff", b"{}", b""):
        site.scheduler.hear("jobs/j", payload)
    site.become(active=True)
    await site.live_until("2027-01-11T08:00Z")
    assert site.runs() == [("2027-01-10T07:30:00Z", "succeeded"), ("2027-01-11T07:30:00Z", "succeeded")]


async def test_an_instance_that_yields_gives_up_its_run(start, tmp_path, doubling):
    site = await start("2027-01-10T07:29Z", job(tmp_path))
    doubling.free.clear()
    site.look_at("2027-01-10T07:30Z")
    await until(lambda: doubling.controls)
    site.become(active=False)
    doubling.free.set()
    await site.settle()
    assert (site.rows[0].state, site.rows[0].summary) == ("failed", "another instance took over")
    assert doubling.controls[0].stop.is_set()
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("heard_at_once", [True, False])
async def test_a_run_is_handed_over_once_and_not_back_again(start, tmp_path, doubling, heard_at_once):
    first = await start("2027-01-10T07:29Z", job(tmp_path))
    second = await start("2027-01-10T07:29Z", job(tmp_path), instance="b", active=False)
    doubling.free.clear()
    first.look_at("2027-01-10T07:30Z")
    first.tell(second)
    second.become(active=True)
    if not heard_at_once:
        second.look_at("2027-01-10T07:31Z")
    first.become(active=False)
    second.scheduler.hear("jobs/j", first.sent["jobs/j"])
    second.look_at("2027-01-10T07:32Z")
    assert (second.said()["running"]["due"], second.said()["running"]["instance"]) == ("2027-01-10T07:30:00Z", "b")

    second.tell(first)
    first.become(active=True)
    second.become(active=False)
    doubling.free.set()
    await first.live_until("2027-01-10T08:00Z")
    assert (second.sent, first.said()["state"], list(tmp_path.glob("out/*"))) == ({}, "failed", [])
