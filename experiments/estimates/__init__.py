"""The `stockout estimate` commands, each as one Python call."""
