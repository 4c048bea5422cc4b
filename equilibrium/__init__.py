"""The mean-field limit of each model: `panic`, `rationing`, `shopping`, `storage`, `inventory`."""
