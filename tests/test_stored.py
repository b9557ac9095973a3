"""Results that users pickled open in every later release. Add to `stored/`; change nothing there.

Each file holds a dict of traced results on `instances.separable(n)`, with `hess_inv @ ones` beside
each. They are written under the oldest supported NumPy, whose pickles the newer ones read.
"""

import gzip
import pickle
from pathlib import Path

import instances
import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmin


@pytest.mark.parametrize("name", ["format1.pickle.gz"])
@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")
def test_stored_results_open_whole(name):
    stored = pickle.loads(gzip.decompress((Path(__file__).parent / "stored" / name).read_bytes()))
    assert len(stored) == 5
    for result, product in stored.values():
        n = result.x.size
        assert_allclose(result.hess_inv @ np.ones(n), product, rtol=1e-9)
        assert len(result.trace) == result.nit + result.nrejected and regmin.diagnose(result).ok
        assert instances.separable(n).solve(regmin.arc, hess_inv0=result.hess_inv).success
