"""Why one cycle of a log came out as it did: `finding` runs it again, and `telling` puts it in words and tables."""
