"""Inference for incomplete records: EM, gamma shapes, truncated normals, binary regression."""
