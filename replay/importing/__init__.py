"""Published files as a log that can be replayed or fed to a broker."""
