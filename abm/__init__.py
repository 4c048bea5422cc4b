"""Finite populations: one package per model, and `town`."""

from stockout.shadowing import with_users_folders

__path__ = with_users_folders(__name__, __path__)
