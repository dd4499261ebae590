from xml.etree import ElementTree

import pandas as pd
import pytest

from mahamari.data.errors import InputError
from mahamari.reporting.figures import forest, panels, save


def test_a_forest_places_each_row_and_keeps_its_text(tmp_path):
    labels = ["$\\frac{$", "$\\frac{$", "केरल"]
    rows = pd.DataFrame({"label": labels, "median": [0.01, 0.02, 0.04], "group": ["a", "_b", "a"]})
    figure = forest(rows.eval("lo95 = median / 2\nhi95 = median * 2"), "US$ or A$", True, True)
    first, second = figure.axes[0].lines
    assert list(first.get_xdata()) == [0.01, 0.04]
    assert first.get_ydata()[0] < 0 < second.get_ydata()[0] < 0.5
    save(figure, tmp_path / "forest.svg")
    texts = set(ElementTree.parse(tmp_path / "forest.svg").getroot().itertext())
    assert {*labels, "_b", "US$ or A$", "2%"} <= texts


def test_panels_draw_the_estimate_from_cases_beside_r_t(tmp_path, made_up_region, stored_run):
    run = stored_run(tmp_path, [made_up_region("Goa", "unconverged", keep_draws=False)])
    figure = panels(run, "Goa")
    drawn = {axes.get_title("left"): axes for axes in figure.axes}
    assert list(drawn) == ["Reported cases", "Reported deaths", "R(t)", "My own"]
    assert drawn["R(t)"].lines[-1].get_ydata()[0] == 2.2
    assert figure.get_suptitle() == "Goa (unconverged)"
    with pytest.raises(InputError, match='Did you mean "deaths"'):
        panels(run, "Goa", ["death"])
