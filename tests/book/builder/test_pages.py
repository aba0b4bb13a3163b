"""What the tags of a notebook's cells become in the built book."""

import functools
import inspect
import itertools
import json
import re
import subprocess
import sys

import matplotlib.pyplot
import nbformat
import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from book.builder import pages
from book.builder.cells import tagged
from book.builder.manifest import BuildError, Run
from book.kit.stores import NOTEBOOKS
from book.kit.verdicts import marked
from sdelib import plain

PLOTTED = """name => {
  const {data, layout} = document.getElementById(`explorer-${name}`);
  const curves = data.filter(curve => curve.name).map(curve => [curve.name, {x: curve.x, y: curve.y}]);
  return {curves: Object.fromEntries(curves), limit: layout.shapes[0].x0, ink: layout.font.color};
}"""
RESTART = """() => {
  const form = document.getElementById("explorer-controls");
  form.reset();
  form.dispatchEvent(new Event("change"));
  document.documentElement.dataset.theme = "light";
}"""


def data_of(built, name):
    return json.loads((built / "data" / f"{name}.json").read_text(encoding="utf-8"))["data"]


@pytest.fixture(scope="module")
def visit(browser, built):
    def open_page(name, phone=False):
        screen = {"width": 375 if phone else 1280, "height": 800}
        page = browser.new_context(offline=True, has_touch=phone, viewport=screen).new_page()
        page.goto((built / f"{name}.html").as_uri())
        page.add_style_tag(content=":root { scroll-behavior: auto !important }")
        return page

    return functools.cache(open_page)


@pytest.fixture
def page(visit):
    """The explorer as it starts."""
    page = visit("explore")
    page.evaluate(RESTART)
    return page


def code_of(part):
    return part.evaluate("part => part.querySelector('textarea')?.value ?? part.textContent")


def choose(page, **values):
    for name, value in values.items():
        page.check(f"input[name={name}][value='{value:g}']")


def sizes(values):
    return [None if value is None else abs(value) for value in values]


@pytest.mark.slow
def test_the_explorers_plots_show_the_data_of_each_setting(page, built):
    data = data_of(built, "explore")
    page.check("input[value=tamed_euler]")
    for (d, beta1, beta2), group in itertools.groupby(data["runs"], lambda r: (r["d"], r["beta1"], r["beta2"])):
        choose(page, d=d, beta1=beta1, beta2=beta2)
        runs = list(group)
        for field in ("error", "variance"):
            plot = page.evaluate(PLOTTED, field)
            assert plot["curves"] == {run["scheme"]: {"x": run["dt"], "y": sizes(run[field])} for run in runs}
            assert plot["limit"] == pytest.approx(1 / ((d + 1) * np.cos(np.pi / (2 * d + 2))) ** 2)
    for box in page.locator("input[name=scheme]").all():
        box.uncheck()
    assert page.evaluate(PLOTTED, "error")["curves"] == {} and "Choose" in page.inner_text("#explorer-summary")


@pytest.mark.filterwarnings("ignore::sdelib.SdelibWarning")
def test_the_explorers_call_gives_its_view(page):
    made = {}
    choose(page, d=10, beta1=1, beta2=1)
    matplotlib.pyplot.switch_backend("agg")
    exec(page.inner_text("#explorer-call"), made)
    errors, variances = (page.evaluate(PLOTTED, field)["curves"] for field in ("error", "variance"))
    assert [curve.scheme for curve in made["curves"]] == list(errors) and len(errors) == 3
    for curve, variance in zip(made["curves"], made["variances"]):
        np.testing.assert_allclose(np.array(errors[curve.scheme]["y"], float), abs(curve.error), rtol=1e-6)
        drawn = np.array(variances[curve.scheme]["y"], float)
        np.testing.assert_allclose(drawn[~np.isnan(drawn)], np.array(variance)[~np.isnan(drawn)], rtol=1e-6)


def test_the_explorer_keeps_its_setting_in_the_address(browser, built):
    page = browser.new_context(offline=True).new_page()
    page.goto((built / "explore.html").as_uri())
    choose(page, d=10, beta2=1)
    page.uncheck("input[value=gbm_tamed]")
    plot, address = page.evaluate(PLOTTED, "error"), page.url
    page.goto((built / "index.html").as_uri())
    for come_back in (page.go_back, page.reload, lambda: page.goto(address)):
        come_back()
        assert page.is_checked("input[name=d][value='10']") and not page.is_checked("input[value=gbm_tamed]")
        assert page.evaluate(PLOTTED, "error") == plot and page.inner_text("#explorer-summary").startswith("At d = 10")
    page.goto(address.replace("d=10", "d=<b>"))
    assert page.inner_text("#explorer-summary").startswith("At d = 4")


def test_the_explorer_draws_the_fit_of_each_order_and_gives_none_from_two_points(page, built):
    for run in data_of(built, "explore")["runs"]:
        assert run["order"][0] is None or sum(value is not None for value in run["fitted"]) > 2
    choose(page, d=10)
    page.check("input[value=tamed_euler]")
    text = page.inner_text("#explorer-summary")
    fits = page.evaluate("document.getElementById('explorer-error').data.map(curve => curve.meta).filter(Boolean)")
    assert re.findall(r"± \S+ for (\w+)", text) == fits and "gbm_tamed" in fits and "reference step is 1/512" in text
    assert "tamed_euler" in fits or re.search(r"undecided for .*\btamed_euler", text)


@pytest.mark.parametrize("name", ["manual", "harder"])
def test_on_a_phone_the_contents_give_way_to_the_section_that_is_chosen(visit, name):
    page = visit(name, phone=True)
    page.tap("button.secondary-toggle:visible")
    link = page.locator("dialog[open] a[href^='#']:visible").nth(2)
    section = link.get_attribute("href")
    link.tap()
    page.wait_for_function("!document.querySelector('dialog[open]')")
    page.wait_for_function("id => Math.abs(document.querySelector(id).getBoundingClientRect().top) < 150", arg=section)


def test_a_failure_stands_out_in_the_ledger(visit):
    colour = "node => getComputedStyle(node).backgroundColor"
    for verdict in visit("ledger").locator("td strong").all():
        marks = [mark.evaluate(colour) for mark in verdict.locator(".failed").all()]
        assert len(marks) == (verdict.inner_text() == "not reproduced") and "rgba(0, 0, 0, 0)" not in marks


def test_each_solution_needs_only_the_top_of_its_page(tmp_path):
    code = [c for c in nbformat.read(NOTEBOOKS / "exercises.ipynb", as_version=4).cells if c.cell_type == "code"]
    top = "\n".join(cell.source for cell in code if not tagged(cell, "solution", "remove-cell"))
    for cell in (cell for cell in code if tagged(cell, "solution")):
        (tmp_path / f"{cell.id}.py").write_text(f"{top}\n{cell.source}", encoding="utf-8")
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select", "F821", tmp_path]
    result = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert result.returncode == 0 and len(list(tmp_path.iterdir())) > 10, result.stdout


def test_the_explorer_works_by_keyboard_and_in_the_dark(page):
    page.focus("input[name=d]:checked")
    for key in ("ArrowRight", "Tab", "ArrowRight", "Tab", "Tab", "Space", "Tab", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    light = page.evaluate(PLOTTED, "error")
    assert list(light["curves"]) == ["exp_tamed", "semi_tamed_euler"]
    assert re.search(r"d=10, beta1=(?!0\.1,)", page.inner_text("#explorer-call"))
    first = f"{light['curves']['exp_tamed']['y'][0]:.2e}"[:4]
    assert first in page.inner_text("#explorer-table tbody tr >> nth=0")
    page.evaluate("document.documentElement.dataset.theme = 'dark'")
    dark = page.evaluate(PLOTTED, "error")
    assert int(light["ink"][1:3], 16) < 100 < int(dark["ink"][1:3], 16) and dark["curves"] == light["curves"]


@pytest.mark.slow
@pytest.mark.parametrize("phone", [False, True])
def test_the_explorer_tells_a_value_on_hover_or_on_a_tap(page, visit, phone):
    page = visit("explore", phone=True) if phone else page
    for scheme in ("exp_tamed", "semi_tamed_euler"):
        (page.tap if phone else page.click)(f"input[value={scheme}]")
    (page.tap if phone else page.hover)("#explorer-error .trace:has(.errorbar) .point >> nth=2", force=True)
    value = page.evaluate(PLOTTED, "error")["curves"]["gbm_tamed"]["y"][2]
    label = page.text_content("#explorer-error .hovertext")
    assert "Δt = 1/16" in label and f"{value:.2e}"[:4] in label


@pytest.mark.slow
def test_each_exercise_has_a_folded_solution_that_checks_itself_and_a_link_from_a_chapter(visit, built):
    page = visit("exercises")
    solutions = page.locator("details.solution").all()
    assert len(solutions) == page.locator("article h2").count() >= 10
    chapters = "".join(path.read_text(encoding="utf-8") for path in built.glob("*.html") if path.stem != "exercises")
    for number, solution in enumerate(solutions, 1):
        output = solution.locator(".cell_output")
        assert not output.is_visible() and re.search(r"assert |kit\.check_", code_of(solution))
        solution.locator("summary").press("Enter")
        assert output.is_visible() and re.search(r"\d", output.inner_text())
        assert f'exercises.html#exercise-{number}"' in chapters


def test_a_page_shows_the_verdicts_of_its_claims(built):
    ledger = json.loads((built / "claims.json").read_text(encoding="utf-8"))
    assert data_of(built, "ledger")["verdicts"] == {entry["id"]: entry["overall"] for entry in ledger}
    assert {"figure1", "figure2", "figure3", "figure4", "table1"} <= {page for e in ledger for page in e["pages"]}
    for entry in ledger:
        for page in (*entry["pages"], "ledger"):
            text = (built / f"{page}.html").read_text(encoding="utf-8")
            assert f">{entry['id']}: {entry['overall']}<" in text
            assert all(f"{marked(p['verdict'])}.</strong>" in text for p in entry["parts"] if p["id"] != entry["id"])


def test_a_page_of_results_goes_from_the_figure_to_the_verdict_to_the_code(built):
    text = (built / "figure1.html").read_text(encoding="utf-8").partition("<article")[2]
    marks = (
        "The paper reports",
        '<figure class="plot">',
        "A curve parallel",
        ">C1: ",
        "Parameters and code",
        "weak_error",
    )
    places = [text.index(mark) for mark in marks]
    assert places == sorted(places) and text.index("cell_input") > places[-2]


@pytest.mark.slow
def test_the_chapter_lists_the_small_module_whole(visit, built):
    listed = "\n".join(visit("plain").locator(".tag_remove-input pre").all_text_contents())
    source = (built / "plain.py").read_text(encoding="utf-8")
    assert source == inspect.getsource(plain)
    assert listed.split() == re.sub(r"(?m)^# \d\. .*", "", source).split()


@pytest.mark.parametrize("below", [[], [new_markdown_cell("No alternative text.", metadata={"tags": ["caption"]})]])
def test_a_figure_without_its_texts_stops_the_build(below, tmp_path):
    drawn = new_code_cell("plot()", outputs=[new_output("display_data", {"image/png": ""})])
    with pytest.raises(BuildError, match="caption"):
        pages.compose(new_notebook(cells=[drawn, *below]), Run("page", NOTEBOOKS / "page.ipynb"), {}, [], tmp_path)
