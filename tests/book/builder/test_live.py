"""The live cells of the built book, in a browser that can reach nothing else."""

import functools
import http.server
import json
import shutil
import subprocess
import threading

import nbformat
import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell
from playwright.sync_api import expect

from book.builder import live, runtime
from book.builder.cells import tagged

ENDLESS = "print('looping')\nwhile True:\n    pass"
PATIENCE = 120_000  # In milliseconds, for a busy machine.


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


class Cell:
    def __init__(self, page, name):
        self.root = page.locator(f".tag_live-{name}")
        self.editor, self.status = self.root.locator("textarea"), self.root.get_by_role("status")
        self.output = self.root.locator(".live-output")

    def press(self, button):
        self.root.get_by_role("button", name=button).click()

    def finished(self):
        expect(self.root).not_to_have_attribute("data-outcome", "busy", timeout=PATIENCE)
        return "".join(self.output.locator("pre").all_text_contents())

    def run(self, code=None, button="Run"):
        if code is not None:
            self.editor.fill(code)
        self.press(button)
        return self.finished()


@pytest.fixture(scope="module")
def server(built):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=built)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def visit(browser, built, need):
    need((built / "live").exists(), "the book was built without live cells")
    faults = []

    def open_page(name, site=None, **options):
        site, context = site or built.as_uri(), browser.new_context(**options)
        is_outside = lambda address: not address.startswith((site, "data:"))
        context.route(is_outside, lambda route: (faults.append(route.request.url), route.abort()))
        page = context.new_page()
        page.requests = []
        page.on("request", lambda request: page.requests.append(request.url.removeprefix(site)[:99]))
        page.on("pageerror", lambda error: faults.append(error.message))
        page.goto(f"{site}/{name}.html")
        page.add_style_tag(content=":root { scroll-behavior: auto !important }")
        return page

    yield open_page
    assert faults == []


@pytest.fixture(scope="module")
def cell(visit):
    """One whose Python stays up from test to test."""
    return Cell(visit("plain"), "exact-flow")


def cells_of(built, name):
    return nbformat.read(built / "data" / f"{name}.ipynb", as_version=4).cells


@pytest.mark.slow
@pytest.mark.parametrize("served", [False, True], ids=["from disk", "from a server"])
def test_a_reader_edits_runs_stops_and_checks(visit, server, built, served, capsys):
    page = visit("exercises", server if served else None)
    cell = Cell(page, "coarsen")
    start = cell.editor.input_value()
    cell.run(button="Check")
    assert cell.status.inner_text().startswith("Not yet. With k = 2, the variance is right")

    mended = start.replace("np.sqrt(k) * dW[::k]", "sum(dW[i::k] for i in range(k))").replace(".1e", ".9e")
    exec(f"{live.setup(cells_of(built, 'exercises'))}\n{mended}", {})
    assert cell.run(mended) == capsys.readouterr().out and cell.status.inner_text() == "Done."

    cell.editor.fill(ENDLESS)
    cell.press("Run")
    expect(cell.output).to_have_text("looping")
    cell.press("Stop")
    assert cell.status.inner_text() == "Stopped."
    cell.run(mended, "Check")
    assert cell.status.inner_text().startswith("Passed.") and len(page.workers) == 1

    page.reload()
    assert cell.editor.input_value() == mended and not cell.root.locator(".cell_output").is_visible()
    cell.press("Reset")
    assert cell.editor.input_value() == start and cell.root.locator(".cell_output").is_visible()
    cell.press("Undo")
    assert cell.editor.input_value() == mended
    cell.press("Reset")
    page.reload()
    assert cell.editor.input_value() == start


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "exercises"])
def test_each_cell_prints_by_itself_what_native_python_printed(visit, built, name):
    page = visit(name)
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    natives = [cell for cell in cells_of(built, name) if tagged(cell, "live")]
    assert len(natives) == page.locator("textarea").count() >= 5
    for native in reversed(natives):
        printed = "".join(output.get("text", "") for output in native.outputs)
        assert Cell(page, native.id).run() == printed != ""
        if tagged(native, "exercise"):
            Cell(page, native.id).run(button="Check")
            assert Cell(page, native.id).status.inner_text().startswith("Not yet.")


@pytest.mark.slow
def test_figure_one_follows_its_equation_by_keyboard_on_a_dark_phone(visit):
    page = visit("plain", viewport={"width": 375, "height": 700}, has_touch=True, color_scheme="dark")
    cell = Cell(page, "figure-1")
    cell.editor.fill(cell.editor.input_value().replace("[[-4.0]]", "[[-2.0]]"))
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    rows = [row[16:].split()[:4] for row in cell.finished().splitlines()[1:]]
    cell.output.locator(".legend").wait_for()
    plot = cell.output.locator(".live-plot").evaluate("p => [p.data.map(curve => curve.y), p.layout.font.color]")
    np.testing.assert_allclose(plot[0][:-1], abs(np.array(rows, float)), rtol=0.01)
    assert plot[0][0][0] > 1e-3 and int(plot[1][1:3], 16) > 150
    assert page.evaluate("document.documentElement.scrollWidth") == 375

    cell.editor.fill(ENDLESS)
    for key in ("Control+Enter", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    assert cell.status.inner_text() == "Stopped." and cell.editor.input_value() == ENDLESS


@pytest.mark.slow
@pytest.mark.parametrize(
    "code, shown",
    [
        ("def f():\n    return 1 / 0\nf()", 'File "your cell", line 2, in f\n    return 1 / 0'),
        ("x = (1,", "SyntaxError"),
        ("x\N{NO-BREAK SPACE}= “1”", "U+00A0"),
        ("plain.tame(np.ones(3), 0.1)", "plain.py"),
        ("import scipy", "The page has Python's standard library, NumPy and sdelib.plain."),
        ("import sdelib; sdelib.solve", "sdelib.solve needs an installed sdelib"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("input()", "EOFError"),
        ("np.ones((2**14, 2**14 - 1)), np.ones((2**14, 2**14 - 1)), np.ones(2**27)", "MemoryError"),
        ("def f(): f()\nf()", "RecursionError"),
        ("raise ValueError('<img src=x onerror=alert(1)>')", "ValueError: <img src=x"),
    ],
)
def test_an_error_shows_its_traceback_as_text(cell, code, shown):
    text = cell.run(code)
    assert shown in text and "session.py" not in text and "micropip" not in text
    assert cell.status.inner_text() == "It raised an error." and not cell.output.locator("pre *").count()


@pytest.mark.slow
def test_markup_stays_text_in_a_print_and_in_a_plot(cell):
    name = "<a href='x'>β</a> %{y}"
    code = f"print({name!r}); kit.plot_errors([1, 2], {{{name!r}: ([1, np.nan], 0.1)}}); '<b>'"
    assert cell.run(code) == f"{name}\n'<b>'\n"
    expect(cell.output.locator(".legendtext")).to_have_text([name, f"{name} diverged", "slope 1"])
    assert not cell.output.locator("a, b").count()


@pytest.mark.slow
def test_a_run_leaves_nothing_to_the_next(cell):
    code = "print('x' in globals(), plain.square(np.ones((1, 2))) / 3); np.mean([]); print(seed)"
    before = cell.run(code)
    cell.run("x = seed = plain.square = 0; np.set_printoptions(1); import sys; sys.stdout = 0")
    assert cell.run(code) == before and "RuntimeWarning" in before


@pytest.mark.slow
@pytest.mark.parametrize("line", ["print()", "print('x' * 10**6)", "kit.plot_errors([1, 2], {'a': (1, 0)})"])
def test_a_loop_that_floods_the_page_can_be_stopped_by_running_another_cell(cell, line):
    cell.editor.fill(f"while True: {line}")
    cell.press("Run")
    expect(cell.output).to_contain_text("The rest of the output is left out.", timeout=PATIENCE)
    assert Cell(cell.root.page, "main").run("1 + 1") == "2\n"
    assert cell.status.inner_text() == "Stopped." and len(cell.finished()) < 51_000


@pytest.mark.slow
def test_python_starts_again_after_a_failed_download_and_after_a_crash(visit, server):
    page = visit("plain", server)
    page.route("**/python-*-3.js", lambda route: route.abort(), times=1)
    cell = Cell(page, "main")
    assert cell.run("1") == "" and "-3.js could not be loaded" in cell.status.inner_text()
    assert cell.run("import os; os._exit(0)") == "" and cell.status.inner_text().startswith("Python failed")
    assert cell.run("1") == "1\n"


@pytest.mark.slow
def test_firefox_runs_a_cell_from_disk_too(visit, built, tmp_path):
    """Playwright cannot drive an ordinary Firefox. So a copy of the page presses the button, and prints."""
    if not (firefox := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("There is no Firefox on PATH.")
    press = """<script>
      const cell = document.querySelector(".tag_live-main");
      cell.querySelector(".live-bar button").click();
      const text = (part) => cell.querySelector(part).textContent;
      const tell = () => dump(`Printed: ${JSON.stringify(text("[role=status]") + text(".live-output"))}\\n`);
      setInterval(() => cell.dataset.outcome !== "busy" && tell(), 200);
    </script>"""
    page = (
        (built / "plain.html").read_text(encoding="utf-8").replace("<head>", f'<head><base href="{built.as_uri()}/">')
    )
    (copy := tmp_path / "plain.html").write_text(page + press, encoding="utf-8")
    (tmp_path / "user.js").write_text('user_pref("browser.dom.window.dump.enabled", true);', encoding="utf-8")
    command = [firefox, "--headless", "--offline", "--no-remote", "--profile", tmp_path, copy.as_uri()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        (timer := threading.Timer(PATIENCE / 1000, process.kill)).start()
        told = next((line for line in process.stdout if line.startswith("Printed: ")), "Printed: null")
        timer.cancel()
        process.kill()
    (native,) = (cell for cell in cells_of(built, "plain") if cell.id == "main")
    assert json.loads(told.removeprefix("Printed: ")) == "Done." + "".join(output.text for output in native.outputs)


@pytest.mark.parametrize("name", ["plain", "exercises"])
def test_a_page_that_is_only_read_or_edited_loads_no_more_than_any_other(visit, name):
    def loaded(page):
        page.evaluate("window.MathJax?.startup?.promise")
        return {address for address in page.requests if not address.endswith((".html", ".woff", ".woff2"))}

    page = visit(name)
    page.locator("textarea").first.fill("1")
    assert loaded(page) <= loaded(visit("taming")) and not page.workers


def composed(monkeypatch, folder, scripts):
    monkeypatch.setattr(runtime, "scripts", lambda: scripts)
    parameters = new_code_cell("name = '</script><b>'", metadata={"tags": ["parameters"]})
    note, code = (
        new_markdown_cell("Run it.", metadata={"tags": ["if-live"]}),
        new_code_cell(metadata={"tags": ["live"]}),
    )
    return live.enliven([parameters, note, code], folder)


def test_without_the_browsers_python_a_page_has_its_code_and_no_word_of_buttons(monkeypatch, tmp_path):
    assert [cell.cell_type for cell in composed(monkeypatch, tmp_path, {})] == ["code", "code"]
    assert not list(tmp_path.iterdir())


def test_a_parameter_stays_text_in_the_pages_script(monkeypatch, tmp_path):
    script = composed(monkeypatch, tmp_path, {"python.js": ""})[-1].source
    assert json.loads(script.partition('id="live">')[2].partition("</script>")[0])["setup"] == "name = '</script><b>'"
