"""The shell: command line, MQTT, clock, metrics, HTTP and scheduled jobs."""
