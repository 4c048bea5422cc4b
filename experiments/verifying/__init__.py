"""`verify`: whether finite populations converge to their limit."""
