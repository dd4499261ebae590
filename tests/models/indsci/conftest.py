import numpy as np
import pytest


@pytest.fixture(scope="session")
def contacts():
    """Made up, and lopsided so that a transposed matrix would show."""
    age = np.arange(9)
    home = 0.25 + 1.2 * np.eye(9) + 0.05 * (8 - age)
    work = 1.1 * np.outer((age >= 2) & (age < 6), np.exp(-(((age - 3) / 2.5) ** 2)))
    return {"home": home.tolist(), "work": (2 * work).tolist()}
