"""Short replication scripts to copy and alter. They use only the public API."""
