"""Whole analyses. Each module has a `Spec` and a `run(spec, out)` that fills a run folder."""
