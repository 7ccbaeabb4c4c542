"""Coordinate frames, outlines, lengths, and points spread within polygons."""
