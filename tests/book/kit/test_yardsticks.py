import numpy as np
import pytest
from truth import brownian

import sdelib
from book.kit.yardsticks import batch_tamed_gbm, strang_second_moment


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_a_batch_of_one_is_the_tamed_scheme():
    sde, dW = sdelib.cubic_sde(4, 0.5), brownian(6, 16, 4)
    np.testing.assert_allclose(batch_tamed_gbm(sde, dW, 1), sdelib.solve(sde, "gbm_tamed", dW=dW).final, rtol=1e-12)


@pytest.mark.parametrize("batch, published", [(1, 2.242e-4), (5000, 1.248e-4)])
def test_batches_without_noise_give_the_values_of_the_authors_code(batch, published):
    final = batch_tamed_gbm(sdelib.cubic_sde(4, 0), np.zeros((batch, 16, 4)), batch)
    assert final[-1] @ final[-1] == pytest.approx(published, abs=5e-8)


def test_the_second_moment_of_a_geometric_brownian_motion():
    assert strang_second_moment(sdelib.cubic_sde(1, 0.5), 3) == pytest.approx(0.25 * np.exp(-8 + 0.25))
