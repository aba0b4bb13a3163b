import nbformat
import pytest

import run as commands
from book.builder import parameters
from book.builder.manifest import NOTEBOOKS

CONVERGENCE = nbformat.read(NOTEBOOKS / "convergence.ipynb", as_version=4)
TEXT = "# Größe\nd: '20'\nrtol: 1e-3\nbeta2: \"0.1\"\nschemes: [euler, gbm]\nsteps:\n  - 8\n  - 16\nphi: x[0]\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_parameter_files_as_people_save_them(encoding, newline, tmp_path):
    (tmp_path / "p.yml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    values = parameters.resolve(CONVERGENCE, parameters.read_file(tmp_path / "p.yml"))
    changed = {name: value for name, value in values.items() if value != parameters.defaults(CONVERGENCE)[name]}
    assert changed == {
        "d": 20,
        "rtol": 0.001,
        "beta2": 0.1,
        "schemes": ["euler", "gbm"],
        "steps": [8, 16],
        "phi": "x[0]",
    }


def test_parameters_on_the_command_line():
    words = [
        "notebook",
        "convergence",
        "-p",
        "beta1",
        "-1e-3",
        "-p",
        "phi",
        "-x[0]",
        "-p",
        "steps",
        "8,16",
        "-p",
        "d",
        "1e1",
    ]
    values = parameters.resolve(CONVERGENCE, dict(commands.parse(words)[0].p))
    assert [values[name] for name in ("beta1", "phi", "steps", "d")] == [-0.001, "-x[0]", [8, 16], 10]


@pytest.mark.parametrize(
    "text, message",
    [
        ("d: 2\nD: 3", "twice"),
        ("betta2: 1", "Did you mean beta2"),
        ("beta2: 0,1", "decimal point"),
        ("beta2: nan", "not a number"),
        ("beta2:", "not a number"),
        ("", "is empty"),
        ("d:\N{NO-BREAK SPACE}0", "from 1 to"),
        ("d: 0", "from 1 to"),
        ("d: 2.5", "whole number"),
        ("d: 2\nd: 3", "twice"),
        ("d:2", "space after the colon"),
        ("d: [", "Cannot read"),
        ("schemes: [eular]", "Did you mean euler"),
        ("steps: [8, 12]", "multiple of the one before"),
        ("steps: [8, 16]\nreference_steps: 24", "larger multiple"),
        ("reference: euler", "with itself"),
        ("phi: x**2", "4 numbers"),
        ("phi: x^2", "a power is written"),
        ("phi: sum(x^2)", "a power is written"),
        ("phi: x²", "a power is written"),
        ("phi: x[9]", "out of bounds"),
        ("phi: open('f')", "not open"),
        ("scheduler: <b>", "must be an address"),
    ],
)
def test_bad_parameters_are_refused(text, message, tmp_path):
    (tmp_path / "p.yml").write_text(text, encoding="utf-8")
    with pytest.raises(parameters.ParameterError, match=message):
        parameters.resolve(CONVERGENCE, parameters.read_file(tmp_path / "p.yml"))


@pytest.mark.parametrize(
    "text, name, value",
    [
        ("estimator: MLMCL0", "estimator", "mlmcl0"),
        ("Estimator: Trad", "estimator", "trad"),
        ("noise: Scalar", "noise", "scalar"),
        ("β₂: 1", "beta2", 1.0),
        ("beta_2: 1", "beta2", 1.0),
        ("schemes: [GBM tamed, 'Semi-tamed Euler']", "schemes", ["gbm_tamed", "semi_tamed_euler"]),
        ("schemes: Euler tamed-euler", "schemes", ["euler", "tamed_euler"]),
    ],
)
def test_names_as_people_type_them(text, name, value, tmp_path):
    (tmp_path / "p.yml").write_text(text, encoding="utf-8")
    assert parameters.resolve(CONVERGENCE, parameters.read_file(tmp_path / "p.yml"))[name] == value


def test_the_later_of_two_spellings_wins():
    assert parameters.resolve(CONVERGENCE, {"d": 1}, {"D": "2"}, {"d": "3"})["d"] == 3


def test_a_decimal_comma_in_a_list_is_not_two_numbers(tmp_path):
    (tmp_path / "p.yml").write_text("betas: [1,2, 0.5]", encoding="utf-8")
    with pytest.raises(parameters.ParameterError, match="decimal point"):
        parameters.resolve(nbformat.read(NOTEBOOKS / "differences.ipynb", 4), parameters.read_file(tmp_path / "p.yml"))


def test_a_file_that_is_nested_too_deeply_is_named(tmp_path):
    (path := tmp_path / "deep.yml").write_text("d: " + "[" * 1000 + "]" * 1000, encoding="utf-8")
    with pytest.raises(parameters.ParameterError, match="deep.yml: it is nested far too deeply"):
        parameters.read_file(path)
