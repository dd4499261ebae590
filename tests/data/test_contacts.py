import numpy as np
import pandas as pd
import pytest

from mahamari.data.contacts import contact_matrices
from mahamari.data.errors import InputError
from mahamari.data.region import AGE_BANDS

SHARES = np.array([20, 20, 18, 14, 11, 8, 5, 3, 1]) / 100
MATRIX = np.random.default_rng(0).uniform(0.1, 3, (9, 9)).round(2)
LABELLED = pd.DataFrame(MATRIX, AGE_BANDS, AGE_BANDS)


def from_text(tmp_path, text):
    (tmp_path / "contacts.csv").write_text(text)
    return contact_matrices(tmp_path / "contacts.csv", SHARES)


@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
@pytest.mark.parametrize(
    ("country", "sheet", "part"), [("India", "India", 1), ("usa", "United States of America", 2)]
)
def test_a_countrys_sheet_in_nine_bands(archive, country, sheet, part):
    file = archive / f"MUestimates_work_{part}.xlsx"
    fine = pd.read_excel(file, sheet, header=0 if part == 1 else None).to_numpy()
    found = contact_matrices(country, SHARES, ["work"])["work"]
    assert fine.shape == (16, 16)
    assert found[2, 4] == pytest.approx(fine[4:6, 8:10].sum() / 2)  # 20-29 meeting 40-49
    assert found[2, 7:] == pytest.approx(fine[4:6, 14:].sum() / 2 * np.array([0.75, 0.25]))
    per_person = fine.sum(axis=1).reshape(8, 2).mean(axis=1)
    assert found.sum(axis=1) == pytest.approx([*per_person, per_person[-1]])


def test_an_unknown_country_gets_the_nearest(archive):
    with pytest.raises(InputError, match='Did you mean "India"'):
        contact_matrices("Indai", SHARES)


@pytest.mark.parametrize(
    "text",
    [
        LABELLED.to_csv(),
        LABELLED.to_csv(index=False),
        LABELLED.to_csv(header=False, index=False),
        LABELLED.to_csv(sep=";", decimal=","),
        LABELLED.iloc[::-1, ::-1].to_csv(),
        pd.DataFrame(MATRIX).to_csv(),
        "Contacts a day\n\n" + LABELLED.to_csv(),
    ],
    ids=["labelled", "header", "bare", "semicolons", "old first", "numbered", "title"],
)
def test_a_users_matrix_counts_as_home(tmp_path, text):
    found = from_text(tmp_path, text)
    np.testing.assert_array_equal(found["home"], MATRIX)
    assert not found["work"].any()


def test_stacked_matrices_are_told_apart_by_setting(tmp_path):
    stacked = pd.concat({"Work": 2 * LABELLED, "Home": LABELLED}, names=["setting", "age"])
    for found in (from_text(tmp_path, stacked.to_csv()), contact_matrices(stacked, SHARES)):
        np.testing.assert_array_equal([found["home"], found["work"]], [MATRIX, 2 * MATRIX])


def test_sixteen_bands_are_summed_over_the_contact():
    found = contact_matrices(pd.DataFrame(np.full((16, 16), 0.5)), SHARES)["home"]
    np.testing.assert_allclose(found, [[1] * 7 + [0.75, 0.25]] * 9)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (LABELLED.iloc[:8], "is 8 x 9. It must be 9 x 9"),
        (LABELLED.replace(MATRIX[0, 0], -1), 'line 2: "-1.0" .* zero or more'),
        (LABELLED.replace(MATRIX[0, 0], np.nan), "line 2: .* must be a number"),
        (0 * LABELLED, "all zeros"),
    ],
)
def test_a_bad_matrix_is_refused(tmp_path, matrix, message):
    with pytest.raises(InputError, match=message):
        from_text(tmp_path, matrix.to_csv())


def test_age_shares_must_sum_to_one():
    with pytest.raises(InputError, match="age_shares"):
        contact_matrices(LABELLED, 2 * SHARES)
