"""Files to tidy, checked tables. Nothing here imports JAX."""
