"""Predictive distributions: plug-in, Laplace-corrected, integrated and by MCMC."""
