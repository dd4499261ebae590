from datetime import date
from importlib import import_module

import pytest

from mahamari import InputError
from mahamari import spec as specs


@pytest.mark.parametrize("name", specs.presets())
def test_every_preset_is_a_valid_spec_that_survives_being_stored(name):
    keys = specs.load(name)
    schema = import_module(f"mahamari.analyses.{keys['analysis']}").Spec
    stored = schema.of(keys).model_dump(mode="json")
    assert schema.of(stored).model_dump(mode="json") == stored


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        (["seed=3", "seed=4"], {"seed": 4}),
        (["solver=euler", 'title="a = b"'], {"solver": "euler", "title": "a = b"}),
        (["title=First wave"], {"title": "First wave"}),
        (["periods=[2020-04-01]"], {"periods": [date(2020, 4, 1)]}),
        (["rates.f=0.1", "rates.d_e=4"], {"rates": {"f": 0.1, "d_e": 4}}),
        (['overrides."Tamil Nadu".windows=2'], {"overrides": {"Tamil Nadu": {"windows": 2}}}),
    ],
)
def test_settings_are_toml_or_bare_words(settings, keys):
    assert specs.parse_settings(settings) == keys


@pytest.mark.parametrize("setting", ["=1", "seed=", "regions=Goa,Assam", "periods=[2020-04-01"])
def test_a_setting_that_is_neither_is_refused(setting):
    with pytest.raises(InputError, match="not TOML"):
        specs.parse_settings([setting])


def test_tables_are_patched_but_a_prior_of_another_kind_is_replaced():
    base = {"priors": {"b": {"low": 1, "high": 9}, "tau": {"low": 1, "high": 9}}}
    normal = {"distribution": "normal", "mean": 3, "sd": 1}
    merged = specs.merge(base, {"priors": {"b": {"high": 5}, "tau": normal}})
    assert merged == {"priors": {"b": {"low": 1, "high": 5}, "tau": normal}}
    assert base["priors"]["b"]["high"] == 9


def test_files_are_found_beside_the_spec(tmp_path):
    (tmp_path / "cases.csv").touch()
    (tmp_path / "spec.toml").write_text(
        'files = ["cases.csv"]\nregions = ["St. Louis"]', "utf-8-sig"
    )
    keys = specs.load(tmp_path / "spec.toml")
    assert keys == {"files": [str(tmp_path / "cases.csv")], "regions": ["St. Louis"]}
