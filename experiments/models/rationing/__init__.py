"""What the commands know of the rationing model."""
