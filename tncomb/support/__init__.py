"""Errors, memory estimates, atomic writes and progress bars: what every layer needs."""
