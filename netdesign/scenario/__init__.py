"""Scenario files: their schema, the objects that they describe, and a run from file to outputs."""
