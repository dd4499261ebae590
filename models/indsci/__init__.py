"""INDSCI-SIM (Hazra et al. 2021): nine compartments in each of nine age bands."""
