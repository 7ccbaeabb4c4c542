"""Grids over a region, and layers computed on them tile by tile."""

from netdesign.maps.grid import Grid
from netdesign.maps.layers import Layer, described
from netdesign.maps.mapper import Mapper

__all__ = ["Grid", "Layer", "Mapper", "described"]
