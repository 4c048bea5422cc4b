"""`calibrate`: fit a scenario to observed series."""
