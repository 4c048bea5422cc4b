"""The mean-field limit of each model: `panic`, `rationing`, `shopping`, `storage`, `inventory`."""

from stockout.shadowing import with_users_folders

__path__ = with_users_folders(__name__, __path__)
