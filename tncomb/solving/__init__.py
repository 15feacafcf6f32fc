"""Train, bound, and return a result."""
