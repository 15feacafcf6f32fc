"""Scoring a comb on a task."""
