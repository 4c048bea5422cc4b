"""Estimators and file readers: DataFrames in, results out."""
