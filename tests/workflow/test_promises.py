"""What users rely on: the public names and flags, and that an old run folder still opens.

Add lines to promises/interface.txt freely. To change or remove one, or to edit promises/run,
breaks somebody's script or results.
"""

import inspect
import shutil
from dataclasses import is_dataclass
from pathlib import Path

import arviz
import pandas as pd
import pytest
import typer

import mahamari
from mahamari import cli, extend

PROMISES = Path(__file__).with_name("promises")


def described(name, thing):
    """Its name, with its arguments and their defaults if it is called."""
    has_fields = is_dataclass(thing) or hasattr(thing, "_fields") or thing is mahamari.Run
    if not (inspect.isfunction(thing) or has_fields):
        return name
    signature = inspect.signature(thing)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def python_names():
    for module in (mahamari, extend):
        for name in module.__all__:
            yield described(f"{module.__name__}.{name}", getattr(module, name))
    for name, member in vars(mahamari.Run).items():
        if not name.startswith("_"):
            yield described(f"mahamari.Run.{name}", member)


def commands(command, words):
    names = (p.opts[0] if p.opts[0].startswith("-") else p.name.upper() for p in command.params)
    yield " ".join([*words, *names])
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, [*words, name])


def interface():
    return {*python_names(), *commands(typer.main.get_command(cli.app), ["$ mahamari"])}


def test_the_public_names_and_flags_are_those_promised():
    assert interface() == set((PROMISES / "interface.txt").read_text().splitlines())


@pytest.fixture
def stored(tmp_path):
    """Simulated data, fitted by scripts/own_model.py with very short chains, in format 1."""
    return mahamari.Run(shutil.copytree(PROMISES / "run", tmp_path / "run"))


def test_a_stored_run_opens_whole(stored):
    assert stored.is_simulated and stored.spec["model"] == "own_model:MODEL"
    assert stored.diagnostics["status"].tolist() == ["unconverged", "skipped"] and not stored.ok
    for name in ("summary", "diagnostics", "trajectories", "validation", "adjustments", "notes"):
        plain = pd.read_csv(stored.path / f"{name}.csv")
        assert getattr(stored, name).shape == plain.shape
    assert stored.adjustments["rule"].tolist()[:1] == ["falling_totals"]

    (region,) = stored.sampled
    summary = stored.summary.set_index("quantity")
    for draws in (stored.to_arviz(), arviz.from_netcdf(stored.file("posterior", region, ".nc"))):
        mean = float(draws["posterior"]["attack_rate"].mean())
        assert mean == pytest.approx(summary.loc["attack_rate", "mean"])
    groups = {"sample_stats", "log_likelihood", "posterior_predictive", "observed_data"}
    assert groups < set(stored.posterior(region).children)


def test_a_stored_run_gets_a_new_report(stored):
    cli.report(stored.path)
    assert "Simulated 2" in (stored.path / "report.html").read_text()


def test_the_manual_names_every_file_and_column_of_a_run(stored):
    manual = (Path(__file__).parents[2] / "docs" / "run-folder.md").read_text()
    names = [path.name for path in stored.path.glob("*.*")]
    names += [column for path in stored.path.glob("*.csv") for column in pd.read_csv(path)]
    assert [name for name in names if f"`{name}`" not in manual] == []
