"""`aofd demo`: a broker, the daemon and a simulated controller for each area, in a closed loop."""
