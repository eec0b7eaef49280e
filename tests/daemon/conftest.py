import contextlib

import pytest

from tests.daemon import scenario
from tests.daemon.harness import Broker, DaemonProcess, Probe, wait_until


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running.start()


@pytest.fixture
def probe(broker):
    with Probe(broker.port) as client:
        wait_until(client.subscribed.is_set, "the probe to subscribe")
        yield client


@pytest.fixture
def run_daemon(broker, tmp_path):
    """Start `aofd run` on a configuration of plain values. It is killed after the test."""
    with contextlib.ExitStack() as stack:

        def start(config, folder="daemon", **options):
            return stack.enter_context(DaemonProcess(tmp_path / folder, broker.port, config, **options)).start()

        yield start


@pytest.fixture
def demands(probe):
    with scenario.Demands(probe) as sender:
        yield sender


@pytest.fixture
def settle(run_daemon, probe, demands):
    """Start a daemon, give it the scenario's inputs, and wait for the known answer."""

    def start(config=scenario.CONFIG, **options):
        daemon = run_daemon(config, **options).wait_ready()
        scenario.send_bids(probe)
        scenario.send_limits(probe)
        scenario.settled(probe)
        return daemon

    return start
