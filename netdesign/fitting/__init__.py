"""A model's specification, its fit to stations, and what can be asked of the fit."""
