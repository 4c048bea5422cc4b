"""What the commands know of the shopping model."""
