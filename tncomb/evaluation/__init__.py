"""Choosing the network for a task, and scoring a comb on it."""
