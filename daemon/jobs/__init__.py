"""Clearings in the background of the daemon: on a schedule, or when asked for over HTTP."""
