"""The ways to make a task small. No other room looks at what kind of task it has."""
