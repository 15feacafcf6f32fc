"""The explicit and the recoupled network, which both evaluate a comb on a task."""
