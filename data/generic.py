"""Stand-ins for the ages and contacts of a region that we know nothing about."""

import numpy as np

AGE_SHARES = np.array([17, 16, 15, 15, 12.5, 11, 7.5, 4, 2]) / 100  # roughly the world's in 2020

# Made up: each setting's contacts a day, and the age bands that take part in it.
_SETTINGS = {
    "home": (4.0, slice(0, 9)),
    "work": (5.0, slice(2, 7)),
    "school": (6.0, slice(0, 2)),
    "other": (5.0, slice(0, 9)),
}
_OWN_AGE = 0.3  # the share of contacts kept within one's own band


def contact_matrices(age_shares: np.ndarray) -> dict[str, np.ndarray]:
    """Made-up daily contacts by setting. A row is the person's age."""
    matrices = {}
    for setting, (contacts, bands) in _SETTINGS.items():
        shares = age_shares[bands] / age_shares[bands].sum()
        matrices[setting] = np.zeros((9, 9))
        mixing = _OWN_AGE * np.eye(len(shares)) + (1 - _OWN_AGE) * shares
        matrices[setting][bands, bands] = contacts * mixing
    return matrices
