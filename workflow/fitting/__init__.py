"""From a spec to each region's results, for any dynamic model."""
