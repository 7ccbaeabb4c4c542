"""Covariance families, and the kernel that adds a nugget and anisotropy to them."""
