"""Sparse recovery: one solver, and the enhancement of subaperture images with it."""
