"""The science: dynamics, priors, likelihoods and derived quantities. No files, no sampler."""
