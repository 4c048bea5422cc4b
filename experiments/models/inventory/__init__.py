"""What the commands know of the inventory model."""
