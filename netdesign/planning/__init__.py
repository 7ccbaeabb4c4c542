"""From a fitted or assumed model to a plan: targets, candidates, constraints, search, review."""
