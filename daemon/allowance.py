"""A rate with room for bursts."""

BYTES_PER_MESSAGE = 16 << 10
"""Against a rate of messages, a large one counts as one for each of this many bytes."""


class Allowance:
    """A token bucket that may go into debt. It starts full, and times are monotonic seconds."""

    def __init__(self, per_s: float, burst: float, now: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left, self._at = burst, now

    def has(self, now: float) -> bool:
        self._left = min(self._burst, self._left + (now - self._at) * self._per_s)
        self._at = now
        return self._left >= 1

    def charge(self, amount: float) -> None:
        self._left = max(-self._burst, self._left - amount)

    def take(self, now: float) -> bool:
        """Use one token, if there is one."""
        if allowed := self.has(now):
            self.charge(1)
        return allowed
