"""What a notebook shows, and the example notebooks."""

from pathlib import Path

import matplotlib
import nbformat
import pytest
from nbclient import NotebookClient

import stockout

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))


def test_an_outcome_shows_its_verdict_results_and_figures_and_keeps_text_as_text():
    outcome = stockout.solve(stockout.load_scenario("storage", {"title": "<b>mine</b>"}))
    html = outcome._repr_html_()
    assert "&lt;b&gt;mine" in html and "<b>" not in html and "<script" not in html
    assert html.index('class="verdict"') < html.index("<img") < html.index("max_stock")
    assert html.count("<img") == len(outcome.charts)


def test_a_scenario_shows_its_keys_values_and_meanings():
    html = stockout.load_scenario("panic", {"title": "<i>"})._repr_html_()
    assert "shock.search_cost" in html and "&lt;i&gt;" in html and "the week" in html


def test_figures_can_be_restyled_and_saved_and_touch_no_global_state(tmp_path):
    from matplotlib import _pylab_helpers

    outcome, before = stockout.solve("storage"), dict(dict.items(matplotlib.rcParams))
    figure = outcome.plot(outcome.charts[-1].name)
    figure.axes[0].set_title("Mine", loc="left")
    for name, start in (("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        figure.savefig(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert b"Mine" in (tmp_path / "a.svg").read_bytes()
    assert dict(dict.items(matplotlib.rcParams)) == before
    assert not _pylab_helpers.Gcf.get_all_fig_managers()
    with pytest.raises(stockout.InputError, match="no figure is called 'nothing'"):
        outcome.plot("nothing")
    with pytest.raises(stockout.InputError, match="not int"):
        stockout.plot(3)


def test_fitted_estimators_display_as_tables_and_plot(tmp_path):
    stockout.simulate("rationing", 400, panel=tmp_path / "sales.parquet")
    stockout.simulate("shopping", 2000, panel=tmp_path / "households.parquet")
    fits = [stockout.fit_scanner(tmp_path / "sales.parquet")]
    for fit in (stockout.fit_time_use, stockout.fit_pass_through):
        fits.append(fit(tmp_path / "households.parquet"))
    for fit in fits:
        assert "<table" in fit._repr_html_()
        assert stockout.plot(fit).axes[0].has_data()


def test_legends_cover_nothing():
    outcome = stockout.solve("storage")
    for chart in outcome.charts:
        figure = outcome.plot(chart.name)
        figure.draw_without_rendering()
        legends = [axes.get_legend() for axes in figure.axes if axes.get_legend()]
        parts = [part for axes in figure.axes for part in (axes, axes.xaxis.label)]
        for box in (legend.get_window_extent() for legend in legends):
            assert not any(box.overlaps(part.get_window_extent()) for part in parts)
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_an_example_is_stored_without_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    for cell in code:
        assert {"text/html", "image/png"} & set(cell.outputs[-1]["data"]), cell.source


@pytest.mark.slow
def test_a_long_call_shows_progress_unasked(tmp_path):
    code = """
import time, stockout
stockout.sweep("storage", {"parameters.storage_cost": [0.1]}, agents=10, replications=6,
               statistic=lambda run: time.sleep(0.5) or 1, workers=1);"""
    shown = []

    class Client(NotebookClient):
        def process_message(self, message, cell, index):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, cell, index)

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    Client(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert any("<progress" in html and " of 6" in html for html in shown)
