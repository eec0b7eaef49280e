"""Time as data: recording, replaying, explaining, reporting and importing."""
