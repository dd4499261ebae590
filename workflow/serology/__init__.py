"""The stages of the analyses `ifr_age` and `twelve_cities`, and the figures of all three."""
