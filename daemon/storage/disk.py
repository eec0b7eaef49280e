"""The daemon's dealings with its disk: what it may start from, and telling the operator when writing fails."""

import asyncio
import contextlib
import threading
from collections.abc import Callable

import structlog
from msgspec import structs

from daemon.conditions import NOTICE_S
from daemon.config import Config
from daemon.metrics import Metrics
from daemon.storage.changes import swapped_borders, with_ends, without_directions
from daemon.storage.database import Saved
from daemon.storage.state import Store
from optimiser.errors import refuse

log = structlog.get_logger()


class Disk:
    """Make it in the event loop. `on_remade` is called there when the state's folder has had to be made again."""

    def __init__(self, config: Config, metrics: Metrics, idle: threading.Event, on_remade: Callable[[], None]) -> None:
        self._config, self._metrics, self._conditions = config, metrics, metrics.conditions
        self._loop = asyncio.get_running_loop()
        self.store = Store(config, idle, self._state_failed, lambda: self._from_thread(on_remade))

    async def load(self, now: float, *, accept_swapped_borders: bool) -> Saved:
        """The saved state, brought up to the configuration. Raises `InputError` if a border's ends are swapped."""
        network, mqtt = self._config.network, self._config.mqtt
        others = await asyncio.to_thread(self.store.left_behind)
        saved = await asyncio.to_thread(self.store.load)
        origin = f"{self.store.folder} for the broker {mqtt.host}:{mqtt.port}"
        if others:
            sentence = f"This instance has started empty, though {others[0]} holds state of another name or prefix."
            self._conditions.set("state_moved", sentence, for_s=NOTICE_S)
        elif saved.origin not in ("", origin):
            sentence = f"This instance has started from bids and limits that were saved in {saved.origin}."
            self._conditions.set("state_moved", sentence, for_s=NOTICE_S)
        if swapped := swapped_borders(saved.ends, network):
            if not accept_swapped_borders:
                refuse(swapped.values())
            log.warning("borders_swapped", borders=list(swapped))
            saved = without_directions(saved, swapped, now)
        return structs.replace(saved, ends=with_ends(saved.ends, network), origin=origin)

    def recording_failed(self, error: OSError) -> None:
        self._metrics.recording_failures.inc()
        log.error("recording_failed", error=str(error))
        self._from_thread(self._conditions.set, "recording_failing", f"Records have been lost: {error}.", "", NOTICE_S)

    def _state_failed(self, error: Exception) -> None:
        self._metrics.state_failures.inc()
        log.error("state_failed", error=str(error))
        self._from_thread(self._show_state_failure, error)

    def _show_state_failure(self, error: Exception) -> None:
        if self.store.folder is None:
            self._conditions.set("state_failing", f"No state is saved until the daemon is restarted: {error}.")
        else:
            self._conditions.set("state_failing", f"Saving or reading the state has failed: {error}.", for_s=NOTICE_S)

    def _from_thread(self, call: Callable[..., object], *arguments: object) -> None:
        # A thread that is stuck on its disk may outlive the event loop.
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(call, *arguments)
