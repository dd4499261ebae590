import numpy as np
import pandas as pd
import pytest

import mahamari
from mahamari import InputError
from mahamari.data import age_tables
from mahamari.data.files import read_table
from mahamari.data.options import ReadOptions
from mahamari.models.age.cai import ward_infections
from mahamari.serology import cai
from mahamari.serology.ages import Spec, read_inputs


def test_the_papers_method_beside_its_tables(archive):
    spec = Spec.of({"analysis": "ifr_age"})
    inputs = read_inputs(spec)
    table = cai.beside_printed(inputs.places, spec, pd.DataFrame(columns=["place", "group"]))
    # The census stands in for denominators that are not public: results/ifr-age.
    ratios = table.groupby("place")["ratio"]
    assert len(table) == 20
    assert ratios.get_group("Mumbai").between(1.135, 1.285).all()
    assert ratios.get_group("Karnataka").between(0.665, 0.845).all()
    assert ratios.get_group("Tamil Nadu").between(0.795, 1.205).all()

    mumbai = inputs.places[0]
    assert mumbai.counted_on == pd.Timestamp("2020-07-21")  # as Cai's methods say
    checks = cai.of_place(mumbai, spec).tables["sensitivity"].iloc[0]
    assert 1 < checks["deaths_7_days_later"] < checks["deaths_14_days_later"]
    assert checks["alternative_assay"] < 1  # the paper's scenario of high seroprevalence

    wards = inputs.wards
    found = ward_infections(wards["reported_cases"], wards["infections"], wards["zone"])
    assert list(found["multiplier"]) == pytest.approx([47.46, 47.15, 60.06], abs=0.005)

    bihar = cai.of_cohort("Bihar", inputs.cohorts["Bihar migrants"]).summary
    in_their_thirties = bihar.query("stratum == 'male 30-39'")["mean"]
    assert list(in_their_thirties) == pytest.approx([12 / (989 * 0.67), 12 / 989], rel=1e-3)


@pytest.mark.slow
def test_simulated_ifrs_are_recovered(archive, tmp_path):
    rng = np.random.default_rng(0)
    levels = {"Simulated A": 0.001, "Simulated B": 0.003}
    rows = pd.DataFrame(
        {"place": place, "age_min": age, "age_max": age + 4, "ifr": level * 2 ** ((age - 50) / 8)}
        for place, level in levels.items()
        for age in (30, 45, 60, 75)
    ).assign(n=2000, population=1_000_000, sensitivity_pct=80, specificity_pct=99)
    rows["positive"] = rng.binomial(rows["n"], 0.3 * 0.8 + 0.7 * 0.01)
    rows["deaths"] = rng.poisson(rows["population"] * 0.3 * rows["ifr"])
    series = pd.DataFrame({"region": "Elsewhere", "date": ["2020-06-01"], "new_cases": 1})

    run = mahamari.run("ifr-age", surveys=rows.drop(columns="ifr"), series=[series], out=tmp_path)
    assert run.ok
    for part in run.parts.values():
        found = part.summary.query("quantity == 'ifr1' and stratum != ''")
        assert list(found["median"]) == pytest.approx(list(rows["ifr"]), rel=0.2)
    ratio = run.summary.set_index("quantity").loc["ifr_ratio_ten_years"]
    assert ratio["lo95"] < 2 ** (10 / 8) < ratio["hi95"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,15,29,100,20", "may not overlap"),
        ("A,20,29,0,20", "n is zero"),
        ("A,20,29,9,", "no result"),
    ],
)
def test_a_bad_bin_is_named(tmp_path, row, message):
    path = tmp_path / "bins.csv"
    path.write_text(f"place,age_min,age_max,n,seroprevalence_pct\nA,10,19,100,20\n{row}\n")
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        age_tables.read_surveys(read_table(path, ReadOptions()))
