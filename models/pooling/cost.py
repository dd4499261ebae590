"""The economic cost of deaths (Zimmermann et al. 2021, Table 6)."""

import pandas as pd


def economic_cost(deaths: pd.Series, value_of_life: float, gdp: float) -> pd.DataFrame:
    """Deaths at the value of a statistical life, in its currency and as a share of a year's GDP."""
    cost = deaths * value_of_life
    return pd.DataFrame({"deaths": deaths, "cost": cost, "share_of_gdp": cost / gdp})
