import sys

import pytest

import run as commands
from book.builder.manifest import defaults
from book.kit.parameters import ParameterError, declared, resolve
from book.kit.stores import NOTEBOOKS

CONVERGENCE, DIFFERENCES, STUDY = (defaults(NOTEBOOKS / f"{n}.ipynb") for n in ("convergence", "differences", "study"))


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
    values = resolve(CONVERGENCE, dict(commands.parse(words)[0].p))
    assert [values[name] for name in ("beta1", "phi", "steps", "d")] == [-0.001, "-x[0]", [8, 16], 10]


@pytest.mark.parametrize(
    "given, message",
    [
        ({"betta2": 1}, "Did you mean beta2"),
        ({"beta2": "0,1"}, "decimal point"),
        ({"beta2": "nan"}, "not a number"),
        ({"beta2": float("inf")}, "not a number"),
        ({"phi": None}, "phi cannot be empty"),
        ({"d": 0}, "from 1 to"),
        ({"d": 2.5}, "whole number"),
        ({"d": True}, "not a number"),
        ({"schemes": "eular"}, "Did you mean 'euler'.*module:name"),
        ({"schemes": "GBM"}, "either of two"),
        ({"schemes": "euler(p=2)"}, "no taming exponent"),
        ({"schemes": "euler, Euler"}, "twice"),
        ({"schemes": [{"mine": "step"}]}, "colon with a space"),
        ({"schemes": []}, "at least one"),
        ({"steps": [8, 12]}, "multiple of the one before"),
        *(
            ({"steps": text}, "thousands separator")
            for text in ("1,024", "8,192", "[1,024]", "4096 16,384", [1, "024"])
        ),
        ({"steps": [8, 16], "reference_steps": 24}, "larger multiple"),
        ({"reference": "euler"}, "with itself"),
        ({"phi": "x**2"}, "4 numbers"),
        *(({"phi": text}, "a power is written") for text in ("x^2", "sum(x^2)", "x²")),
        ({"phi": "x[9]"}, "out of bounds"),
        ({"phi": "open('f')"}, "not open"),
        ({"scheduler": "<b>"}, "must be an address"),
    ],
)
def test_bad_parameters_are_refused(given, message):
    with pytest.raises(ParameterError, match=message):
        resolve(CONVERGENCE, given)


@pytest.mark.parametrize(
    "typed, text, name, value",
    [
        ("Estimator", "MLMCL0", "estimator", "mlmcl0"),
        ("β₂", "1", "beta2", 1.0),
        ("beta_2", 1, "beta2", 1.0),
        ("rtol", "1e-1", "rtol", 0.1),
        *(("steps", t, "steps", [128, 256]) for t in ("[128,256]", "128 256", "128, 256,", ("128", 256.0))),
        ("steps", "64,128,256", "steps", [64, 128, 256]),
        ("schemes", "gbm_tamed", "schemes", ["gbm_tamed"]),
        ("schemes", ["GBM tamed", "Semi-tamed Euler"], "schemes", ["gbm_tamed", "semi_tamed_euler"]),
        ("schemes", "Euler tamed-euler", "schemes", ["euler", "tamed_euler"]),
        ("schemes", "GBM tamed (p = 2)", "schemes", ["gbm_tamed(p=2)"]),
        ("schemes", "['gbm_tamed(p=2)', 'example:balanced']", "schemes", ["gbm_tamed(p=2)", "example:balanced"]),
        ("schemes", "gbm_tamed(p=2) gbm_tamed(p=.5)", "schemes", ["gbm_tamed(p=2)", "gbm_tamed(p=0.5)"]),
    ],
)
def test_names_and_values_as_people_type_them(typed, text, name, value):
    values = resolve(CONVERGENCE, {typed: text})
    assert values[name] == value and resolve(CONVERGENCE, values) == values


def test_a_comma_between_decimals_is_a_separator_unless_it_could_be_a_decimal_one():
    for text in ("0.1,0.5", "[0.1,0.5]", "[0.1, 0.5,]"):
        assert resolve(DIFFERENCES, {"betas": text})["betas"] == [0.1, 0.5]
    with pytest.raises(ParameterError, match="decimal comma"):
        resolve(DIFFERENCES, {"betas": "1,5"})


def test_the_later_of_two_spellings_wins():
    assert resolve(CONVERGENCE, {"d": 1}, {"D": "2"}, {"d": "3"})["d"] == 3


def test_a_new_parameter_is_read_as_its_default_is():
    cell = (
        "n: int = 3\nT = 1.0\nt = 0.5\nplot = True\ntitle = 'a'\nrates = [0.5]\nwords = ['a']\nfree = None\nbig = 2**10"
    )
    given = dict(n="1e2", T="2", plot="No", title=7, rates="1 2", words="b, c", free="[1, 2.5]", big="512")
    expected = dict(
        n=100, T=2.0, t=0.5, plot=False, title="7", rates=[1.0, 2.0], words=["b", "c"], free=[1, 2.5], big=512
    )
    assert repr(resolve(declared(cell), given)) == repr(expected) and "big" not in resolve(declared(cell))
    with pytest.raises(ParameterError, match="n cannot be '2.5': it must be a whole number"):
        resolve(declared(cell), {"n": 2.5})


@pytest.mark.parametrize(
    "given, message",
    [
        ({"equation": "absent:sde"}, "no absent.py in the working folder"),
        ({"equation": "theirs:sdee"}, "theirs.py defines no sdee, only .*sde"),
        ({"equation": "theirs:count"}, "must be an sdelib.SDE, but is of type int"),
        ({"equation": "theirs.py"}, "must be module:name"),
        ({"equation": "broken:sde"}, "importing broken failed, with ModuleNotFoundError.*absent"),
        ({"schemes": "theirs:sde"}, "must be an sdelib.Scheme or a function"),
        ({"equation": "theirs.py:sde", "phi": "x"}, "3 numbers"),
    ],
)
def test_a_readers_name_that_leads_nowhere_says_why(given, message, tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text("import sdelib\nsde, count = sdelib.cubic_sde(3), 1", encoding="utf-8")
    (tmp_path / "broken.py").write_text("import absent", encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ParameterError, match=message):
        resolve(STUDY, given)
    sys.modules.pop("theirs", None)
