import re
import tomllib
from pathlib import Path

import pytest

from mahamari import InputError
from mahamari.analyses.experiment import Spec
from mahamari.models.pooling.design import Options
from mahamari.pooling.variants import expand

ROOT = Path(__file__).resolve().parents[3]


@pytest.mark.slow
def test_the_worked_experiment_of_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/pooling.md").read_text("utf-8"), re.S
    )
    exec(code, names := {})
    run = names["run"]
    table = run.table("variants").set_index("variant")
    assert run.ok
    assert set(run.parts) == set(table.index)
    assert table.filter(like="rank_").notna().all(axis=None)
    # What the page says of the result.
    assert table.index[0].startswith("wave")
    assert table.loc["zones", "gap_loo"] < -2 * table.loc["zones", "gap_se_loo"]
    assert table.index[-1] == "one IFR"
    assert run.file("figures", "variants", ".png").is_file()


def test_the_shipped_example_has_twelve_variants():
    spec = Spec.of(tomllib.loads((ROOT / "scripts/pooling_experiment.toml").read_text()))
    assert len(expand(spec, spec.variants, spec.grid)[0]) == 12


def test_a_grid_drops_variants_that_are_the_same_model():
    grid = {"pooling": ["partial", "complete"], "tau_scale": [0.5, 2.0]}
    models, notes = expand(Options(), [], grid)
    assert [(m.pooling, m.tau_scale) for m in models.values()] == [
        ("partial", 0.5),
        ("partial", 2.0),
        ("complete", None),
    ]
    assert "same model" in notes[0]


def test_a_misspelt_choice_gets_a_hint():
    with pytest.raises(InputError, match='Did you mean "effects"'):
        expand(Options(), [], {"efects": ["normal", "student_t"]})
