"""`sweep`: one scenario at many values of its keys."""
