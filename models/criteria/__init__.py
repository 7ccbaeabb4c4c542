"""Design criteria: scores for a set of sites that need no data. Smaller is better."""
