import ast

import numpy as np
from truth import ROOT

from sdelib import SDE
from sdelib._equation.sde import ito_form


def test_the_record_of_a_stratonovich_equation_has_its_correction_in_A():
    A, B, C = np.array([[-1.0, 2], [0, -3]]), np.array([[[0, 1], [0, 0.5]], [[0.2, 0], [1, 0]]]), [[1, 0.3], [0.3, 1]]
    sde = SDE([1, 2], A=A, B=B, noise="general", correlation=C, calculus="stratonovich")
    equation = ito_form(sde)
    np.testing.assert_allclose(equation.A.toarray(), A + np.einsum("ij,iab,jbc->ac", C, B, B) / 2)
    assert (equation.d, equation.m, equation.written, equation.F_lacks_correction) == (2, 2, sde, False)
    np.testing.assert_array_equal(sde.A, A)


def test_given_starts_leave_the_users_equation_as_it_was():
    sde = SDE(1.0)
    assert ito_form(sde).starting_from([[2.0], [3.0]]).starts.rows.tolist() == [[2], [3]]
    assert ito_form(sde).starts is None and ito_form(sde).x0 == 1


def test_no_other_module_reads_an_sde():
    """But for the schemes' formulas, which use the public attributes as a user's scheme would."""
    for path in set(ROOT.glob("sdelib/_*/**/*.py")) - {ROOT / "sdelib/_equation/sde.py"}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value).endswith(("sde", "written")):
                assert path.name == "formulas.py" and not node.attr.startswith("_"), f"{path}:{node.lineno}"
