"""What is known of antibody assays: their sensitivity over time, and which survey used which."""

import pandas as pd

from mahamari.data import archive
from mahamari.data.tables import bundled

STUDIES = "PCR_to_serotest_all.csv"
ANTIGENS = {"N": "nucleocapsid", "S": "spike", "RBD": "spike", "RBD, S": "spike"}


def sensitivity_studies() -> pd.DataFrame:
    """Tests of people known to have been infected, by months since diagnosis.

    Compiled by Owusu-Boaitey et al. 2023. Columns: assay, antigen, study, months, positive, tested.
    """
    raw = pd.read_csv(archive.path(STUDIES))
    antigen = raw["antigenTarget"].map(ANTIGENS).fillna("mixed or not stated")
    return pd.DataFrame(
        {
            "assay": raw["testName"],
            "antigen": antigen.groupby(raw["testName"]).transform("first"),
            "study": raw["citationID"],
            "months": raw["testTime"],
            "positive": raw["nSeropositives"],
            "tested": raw["nSamples"],
        }
    )


def with_assays(surveys: pd.DataFrame) -> pd.DataFrame:
    """Bundled surveys, by `survey_id`, with `assay`, `second_assay` and `adjusted_for_sensitivity`.

    The last is the nominal sensitivity that the authors divided by, as a fraction: multiply by it
    to get back the share that truly tested positive. It is 1 where it is not known.
    """
    facts = bundled("survey_assays").set_index("survey_id").reindex(surveys["survey_id"])
    return surveys.assign(
        assay=facts["assay"].fillna("unknown").to_numpy(),
        second_assay=facts["second_assay"].fillna("").to_numpy(),
        adjusted_for_sensitivity=facts["adjusted_for_sensitivity_pct"].fillna(100).to_numpy() / 100,
    )
