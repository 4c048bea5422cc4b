"""What `calibrate` and `optimise` share: free keys, and a search from many starts."""
