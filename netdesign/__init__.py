"""Plan environmental monitoring networks with honest prediction intervals."""

__version__ = "0.1.0"
