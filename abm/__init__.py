"""Finite populations: one package per model, and `town`."""
