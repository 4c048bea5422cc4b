"""What the commands know of the storage model."""
