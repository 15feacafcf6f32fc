"""Many solves at once: searches, tables, sweeps and their pictures."""
