"""A load-frequency controller, reduced to what the cycle can see of one."""

import math

LAG_S = 20.0


class Controller:
    """Its setpoint follows demand + correction with a first-order lag, within the area's reserves.

    A correction counts until it expires. Of two daemons that both send, the higher term counts, then the lower
    instance; the other is heard again only when the held correction has expired.
    """

    def __init__(self, lag_s: float = LAG_S) -> None:
        self.setpoint_mw = 0.0
        self._lag_s = lag_s
        self._correction_mw = 0.0
        self._valid_until = -math.inf
        self._sender = (0, "")

    def receive(self, now: float, mw: float, valid_until: float, term: int, instance: str) -> None:
        sender = (-term, instance)
        outranked = now < self._valid_until and (sender, -valid_until) > (self._sender, -self._valid_until)
        if now < valid_until and not outranked:
            self._correction_mw, self._valid_until, self._sender = mw, valid_until, sender

    def correction_mw(self, now: float) -> float:
        """Zero once the last one has expired: the area then balances alone."""
        return self._correction_mw if now < self._valid_until else 0.0

    def step(self, now: float, elapsed_s: float, demand_mw: float, up_mw: float, down_mw: float) -> float:
        """setpoint += (target - setpoint) * (1 - exp(-elapsed / lag)), with -down <= target <= up."""
        target = min(max(demand_mw + self.correction_mw(now), -down_mw), up_mw)
        self.setpoint_mw += (target - self.setpoint_mw) * -math.expm1(-elapsed_s / self._lag_s)
        return self.setpoint_mw
