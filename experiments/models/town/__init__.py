"""What the commands know of the town model."""
