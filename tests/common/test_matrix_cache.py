import numpy as np

import omd_stream as omd
from omd_stream.common import matrix_cache


def test_the_least_recently_used_goes_first():
    store = matrix_cache.MatrixCache(limit=8 * 250)
    first = store.get(np.zeros, 100)
    second = store.get(np.ones, 100)
    assert store.get(np.zeros, 100) is first
    store.get(np.empty, 100)
    assert store.nbytes == 8 * 200
    assert store.get(np.zeros, 100) is first
    assert store.get(np.ones, 100) is not second


def test_an_entry_over_the_limit_is_built_and_not_kept():
    store = matrix_cache.MatrixCache(limit=80)
    assert len(store.get(np.zeros, 100)) == 100
    assert store.nbytes == 0


def test_engines_share_matrices_across_bands_of_one_width():
    omd.Engine(1000, 500, 50, [(100, 110)])
    misses = matrix_cache.shared.misses
    omd.Engine(1000, 500, 50, [(200, 210), (333, 343)])
    assert matrix_cache.shared.misses == misses
