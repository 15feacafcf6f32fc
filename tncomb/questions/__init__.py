"""A question is a task, a strategy and a merit."""
