"""SEIR-fansy (Zimmermann et al. 2021, Appendix K): SEIR with false negatives and untested cases."""
