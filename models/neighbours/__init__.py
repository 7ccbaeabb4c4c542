"""Likelihoods and kriging from near neighbours, for networks too large to factorise."""
