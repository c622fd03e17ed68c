from importlib.util import module_from_spec
from itertools import product

import numpy as np
import pytest
from scipy.linalg import cython_blas

from splitmc.linalg import gemm
from splitmc.linalg.gemm import add_product

STORAGES = [np.ascontiguousarray, np.asfortranarray, lambda a: np.repeat(a, 2, axis=1)[:, ::2]]


@pytest.mark.parametrize("shape", [(3, 4, 5), (1, 4, 5), (3, 1, 5), (3, 4, 1), (3, 0, 5)])
def test_the_product_is_added_in_every_storage(shape):
    m, k, n = shape
    C, A, B = map(np.random.default_rng(0).standard_normal, [(m, n), (m, k), (k, n)])
    for storages in product(STORAGES, repeat=3):
        out, left, right = (store(a.copy()) for store, a in zip(storages, (C, A, B), strict=True))
        add_product(out, left, right)
        np.testing.assert_allclose(out, C + A @ B)


def test_shapes_that_do_not_fit_never_reach_blas():
    with pytest.raises(ValueError, match="mismatch"):
        add_product(np.ones((3, 5)), np.ones((3, 4)), np.ones((2, 5)))


def test_blas_is_found_in_the_installed_scipy():
    assert gemm._dgemm is not None


@pytest.mark.parametrize("fault", ["no table", "no entry", "another signature"])
def test_numpy_stands_in_where_scipys_table_is_not_as_expected(fault, monkeypatch):
    table = cython_blas.__pyx_capi__
    if fault == "no table":
        monkeypatch.delattr(cython_blas, "__pyx_capi__")
    elif fault == "no entry":
        monkeypatch.delitem(table, "dgemm")
    else:
        monkeypatch.setitem(table, "dgemm", table["sgemm"])
    fresh = module_from_spec(gemm.__spec__)
    gemm.__spec__.loader.exec_module(fresh)
    assert fresh._dgemm is None

    out, left, right = map(np.random.default_rng(0).standard_normal, [(3, 5), (3, 4), (4, 5)])
    expected = out + left @ right
    fresh.add_product(out, left, right)
    np.testing.assert_array_equal(out, expected)
