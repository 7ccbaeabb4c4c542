"""Grids over a region, the layers computed on them, and their tiles."""

from netdesign.maps.grid import Grid
from netdesign.maps.layers import Layer, LengthLayer, OccurrenceLayer, PredictionLayer
from netdesign.maps.mapper import Mapper

__all__ = ["Grid", "Layer", "LengthLayer", "Mapper", "OccurrenceLayer", "PredictionLayer"]
