"""Reading the three kinds of log as a stream. `replay.logs.log.Log` is the way in."""
