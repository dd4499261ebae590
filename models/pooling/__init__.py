"""Pooling of studies: surveys to IFRs, classical meta-analysis and the hierarchical model.

Only `hierarchical` and what builds on it import JAX.
"""
