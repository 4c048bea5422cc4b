"""What the commands know of the panic model."""
