"""Fixed-step diffrax solvers, and the loop that steps them through the days."""
