"""The replication scorecard: what the five papers state, beside what we compute."""
