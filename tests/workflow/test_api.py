from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import mahamari
from mahamari import InputError
from mahamari.cluster import handover
from mahamari.fitting.plan import plan
from mahamari.fitting.sampling import fits
from mahamari.fitting.spec import FitSpec
from mahamari.inference import engine
from mahamari.inference.problem import Fit
from mahamari.store import RunFolder

DATA = Path(__file__).with_name("simulated_sir.csv")
TOO_SHORT = {"start": date(2020, 4, 20)}  # so that every region is skipped


def test_a_dataframe_is_read_as_its_file_is_and_left_unchanged():
    frame = pd.read_csv(DATA, parse_dates=["date"])
    before = frame.copy()
    pd.testing.assert_frame_equal(mahamari.read_data(frame), mahamari.read_data(DATA))
    pd.testing.assert_frame_equal(frame, before)


def test_a_dataframe_is_known_by_its_content(tmp_path):
    frame = pd.read_csv(DATA)
    run = mahamari.fit("seirfansy", frame, out=tmp_path, regions="Simulated 3", **TOO_SHORT)
    assert run.regions == ["Simulated 3"] and "219,406 cases" in run.diagnostics["reason"][0]
    mahamari.fit("seirfansy", frame.copy(), out=tmp_path, regions="Simulated 3", **TOO_SHORT)
    frame.loc[0, "cases"] += 1
    with pytest.raises(InputError, match=r"the content of the input .* has changed"):
        mahamari.fit("seirfansy", frame, out=tmp_path, regions="Simulated 3", **TOO_SHORT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mahamari.fit("seirfansy"), 'Key "files"'),
        (lambda: mahamari.fit(pd.read_csv(DATA), "seirfansy"), "The first argument is the model"),
        (lambda: mahamari.fit("seirfansy", pd.Series([1])), "or from Python a DataFrame"),
        (lambda: mahamari.fit("seirfansy", "a\0.csv"), "null character"),
        (lambda: mahamari.fit("seirfansy", DATA, strat="2020-04-01"), 'Did you mean "start"'),
        (lambda: mahamari.run({"preset": "wave1"}), "no preset"),
        (lambda: mahamari.run("x" * 300), "No preset or spec file"),
        (lambda: mahamari.run({"analysis": "pol"}), 'Did you mean "pool"'),
        (lambda: mahamari.numpyro_model("seirfansy", DATA), "Choose one region"),
    ],
)
def test_bad_input_raises_the_one_error(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_nothing_is_sampled_on_a_login_node(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "fit", lambda *_, **__: pytest.fail("it sampled"))
    studies = pd.DataFrame({"yi": [0.1, 0.3, 0.2], "sei": [0.1, 0.1, 0.2]})
    with handover.running_as("login node"):
        with pytest.raises(handover.Handover) as regions:
            mahamari.fit("seirfansy", DATA, out=tmp_path / "fit")
        with pytest.raises(handover.Handover) as whole:
            mahamari.pool(studies, method="bayes", out=tmp_path / "pool")
    assert len(regions.value.stage.regions) == 3 and whole.value.stage is None


def test_an_analysis_that_takes_raw_fits_gets_those_of_the_tasks(tmp_path, monkeypatch):
    def made_up(problems, *_, **__):
        yield from (Fit(problem.name, "failed", f"one of {len(problems)}") for problem in problems)

    monkeypatch.setattr(engine, "fit", made_up)
    spec = FitSpec.of({"analysis": "fit", "model": "seirfansy", "files": [DATA]})
    cases = plan(spec).cases
    with RunFolder.open(tmp_path, spec) as folder:
        with handover.running_as("leader"), pytest.raises(handover.Handover) as stop:
            list(fits(folder, spec, cases))
        stage = stop.value.stage
        for task in range(2):
            stage.work(folder, stage.regions[task::2])
        with handover.running_as("leader"):
            found = [(c.region.name, f.name, f.reason) for c, f in fits(folder, spec, cases)]
    sizes = {"Simulated 1": 2, "Simulated 2": 1, "Simulated 3": 2}
    assert found == [(name, name, f"one of {size}") for name, size in sizes.items()]


def test_simulated_regions_cannot_be_chosen_by_name():
    with pytest.raises(InputError, match="n_regions"):
        mahamari.simulate("seirfansy", regions=["Goa"])
