"""Estimation of the covariance parameters."""
