"""mahamari beside what a user would otherwise run. docs/benchmarks.md gives the method."""
