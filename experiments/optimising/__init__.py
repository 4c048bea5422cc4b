"""`optimise`: the keys that maximise or minimise a result."""
