"""The answer says no more than the tables show, and exported figures and tables stand on their own."""

import io

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.report import leaderboard
from mcfilter.report.formats import formatted
from mcfilter.report.set_up import facts
from mcfilter.report.style import COLUMN_WIDTH, PAGE_WIDTH, TALLEST_FIGURE, Look
from mcfilter.report.tuning import plans as tuning_plans
from mcfilter.report.verdict import answer
from mcfilter.report.view import View
from tests.helpers import tracker

pytestmark = pytest.mark.xdist_group("tracker")
NOISES = {"low": 0.2, "exact": 0.5, "high": 1.2, "higher": 1.4, "tiny": 0.001, "minute": 0.002}
FILTERS = [f"ekf:parameters.q={q},label={label}" for label, q in NOISES.items()]


@pytest.fixture(scope="module")
def results():
    return mcfilter.run(tracker(filters=FILTERS, cases=[{"name": "a"}, {"name": "b"}]))


@pytest.mark.parametrize(
    ("baseline", "rough", "clause"),
    [
        ("low", ["tiny"], None),
        ("low", ["exact"], "rests on rough intervals"),
        ("exact", ["tiny", "high"], None),
        ("exact", ["low", "high", "higher", "tiny", "minute"], "every interval against exact is rough"),
    ],
)
@pytest.mark.parametrize("cases", [["a"], ["a", "b"]])
def test_the_answer_rests_on_rough_intervals_only_if_its_own_are(results, baseline, rough, clause, cases):
    board = results._board[results._board.case.isin(cases)]
    verdicts = np.where(board["filter"] == baseline, "baseline", "worse")
    board = board.assign(baseline=baseline, verdict=verdicts, is_rough=board["filter"].isin(rough))
    sentence = answer(results._view, board)
    assert sentence.startswith("exact ranks first")
    assert clause in sentence if clause else "rough" not in sentence


@pytest.mark.parametrize(
    ("in_b", "ending", "cell"),
    [
        (np.nan, "in the one case that has a floor.", "at most 2.0% (known in 1)"),
        (1.5, "in the one case that has a floor known to be tight.", "at most 2.0%?"),
        (1.02, "in every case.", "at most 2.0%"),
    ],
)
def test_a_case_without_a_floor_does_not_read_as_a_failure(results, in_b, ending, cell):
    ratios = results._board.case.map({"a": 1.02, "b": in_b})
    board = results._board.assign(floor_ratio=ratios, floor_ratio_low=ratios, floor_ratio_high=ratios)
    assert answer(results._view, board).endswith(f"at most 2% above the optimum {ending}")
    assert set(leaderboard.across(leaderboard.overall(board), ("mse",))["above optimum"]) == {cell}


def test_a_table_of_absolute_errors(results):
    table = pd.read_csv(io.StringIO(formatted(results._view, "csv", "b", "v", absolute=True)))
    errors = results.realizations.query("case == 'b' and state == 'v'").groupby("filter", sort=False).mse.mean()
    assert table["filter"].tolist() == list(NOISES)
    np.testing.assert_allclose(table.rmse, np.sqrt(errors[list(NOISES)]))
    header, _, first, *_ = formatted(results._view, "markdown", "b", "v", absolute=True).splitlines()
    cells = dict(zip(header.split(" | "), first.split(" | "), strict=True))
    assert float(cells["RMSE"].split()[0]) == pytest.approx(table.rmse[0], abs=0.01)


def legend_of(figure):
    return [text.get_text().strip() for text in figure.legends[0].get_texts()]


def test_filters_that_are_off_the_scale_are_named_in_the_legend(results):
    differences = results.figure("differences-a", one_column=True)
    assert {axes.get_title("left") for axes in differences.axes} == {"Squared error less low's"}
    assert any(entry.startswith("tiny (off the scale") for entry in legend_of(differences))
    costs = results.figure("costs-a", one_column=True)
    ratio = results.leaderboard.query("case == 'a' and filter == 'tiny'").mse_ratio.item()
    assert f"tiny (ratio {ratio:.3g})" in legend_of(costs)
    assert not costs.axes[0].texts  # which would overprint where costs are alike


@pytest.mark.parametrize("width", [COLUMN_WIDTH, PAGE_WIDTH])
def test_the_tuning_figure_fits_a_page(results, width, monkeypatch):
    view = View(results)
    trials = pd.MultiIndex.from_product([NOISES, ["p", "q"], [0, 0.5, 1000]], names=["filter", "option", "value"])
    trials = trials.to_frame(index=False).assign(point_label="a", diverged=0).eval("score = 1 + (value - 0.5)**2")
    monkeypatch.setattr(view, "labelled", lambda _: trials.assign(chosen=trials.value == 0.5))
    [plan] = tuning_plans(view)
    figure = plan.draw(Look(view.filters, width=width)).figure
    assert len(figure.axes) == 12
    assert figure.get_figheight() <= TALLEST_FIGURE + 1e-9


def test_time_is_labelled_with_the_unit_of_the_clock(results):
    in_days = mcfilter.Results(results._sources)
    in_days.metadata["study"]["cases"][0]["clock"] = {"unit": "day", "origin": "2024-03-01"}
    for name in ("errors-a-x", "differences-a", "costs-a"):
        assert in_days.figure(name).axes[-1].get_xlabel() == "time [day]"
    assert in_days._view.time_label("b") == "time"
    listed = facts(in_days._view.settings["a"])
    assert listed["Clock"] == "unit = day, origin = 2024-03-01"
    assert listed["Scheme"].endswith("for a duration of 100 day")
