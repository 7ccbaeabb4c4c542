"""The covariance between stations, learned from their records and extended to every place."""
