"""Symmetric combs: teeth, Choi matrices, and the way from each to the other."""
