"""Running the joint model: each region alone, then pooled, summed, tested and varied."""
