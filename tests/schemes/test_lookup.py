import pytest

from sdelib import SCHEMES, Scheme, get_scheme
from sdelib._schemes.lookup import is_built_in, is_exponential


def test_a_scheme_keeps_its_kind_under_another_taming_exponent():
    squared = get_scheme("gbm_tamed", taming_exponent=2)
    assert is_built_in(squared) and is_exponential(squared)
    assert get_scheme(squared, taming_exponent=3).name == "gbm_tamed(p=3)"


def test_a_name_does_not_make_a_scheme_built_in():
    assert not is_built_in(Scheme(lambda s, y: y, name="gbm_tamed"))


def test_the_euler_schemes_need_no_exponential():
    assert all(
        is_exponential(scheme) != (name.endswith("euler") or name == "milstein") for name, scheme in SCHEMES.items()
    )


@pytest.mark.parametrize("p", [0.5, 2, 1e-05])
def test_the_name_in_a_result_leads_back_to_its_scheme(p):
    scheme = get_scheme("exp_tamed", taming_exponent=p)
    assert get_scheme(scheme.name) == scheme == get_scheme(f"Exp tamed (p = {p})")
