"""The threshold search, which knows nothing of the evolution. Start at `steps.update`."""
