"""One module a paper. Each has `compute(data) -> Findings`, whose results are keyed by claim."""
