import numpy as np

from streamfuse_kernels.published import filters
from tests.methods.published import plain

from .cases import any_case, close, run


@any_case()
def test_expansion_is_burt_and_adelsons(case):
    plane = case.plane()
    small = case.plane()[::2, ::2].copy()
    close(run(filters.add_expanded, small, -1.0, plane.copy()), plane - plain.expand(small, case.shape))


@any_case()
def test_blocks_split_and_join_in_any_orthonormal_basis(case):
    plane = case.plane()
    basis = np.linalg.qr(case.random.normal(size=(4, 4)))[0].astype(np.float32, order="C")
    even = np.pad(plane, [(0, side % 2) for side in case.shape], "edge")
    blocks = np.array([even[row::2, column::2] for row in (0, 1) for column in (0, 1)])
    bands = run(filters.split_blocks, plane, basis, np.empty_like(blocks), rows=blocks.shape[1])
    close(bands, np.tensordot(basis, blocks, 1))
    close(run(filters.join_blocks, bands, basis, case.blank()), plane)
    products = run(filters.band_products, bands, np.empty((bands.shape[1], 4, 4)))
    close(products, np.einsum("arc,brc->rab", bands, bands, dtype=float))


@any_case()
def test_the_larger_magnitude_is_kept(case):
    new, old = case.plane(9, -9), case.plane(9, -9)
    assert np.array_equal(run(filters.keep_larger, new, old.copy()), np.where(abs(new) > abs(old), new, old))
