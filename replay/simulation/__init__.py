"""Simulated TSOs: load-frequency controllers with made-up bids, demands and limits. No sockets and no clock."""
