"""One adapter for each model, and their registry."""
