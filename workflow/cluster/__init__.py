"""Running a spec on Slurm. `jobs` says how."""
