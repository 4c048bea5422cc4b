"""Scenario files, read and printed. The name `experiments.scenarios` is a function's."""
