import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fractal_lab as fl
from fractal_lab.systems.classes import RandomClasses
from fractal_lab.systems.sampling import sample_singular_values

SEEDS = st.integers(0, 10**6)


@given(st.integers(2, 12), st.floats(0, 1), SEEDS)
def test_singular_values_are_ordered_contractive_and_hit_the_sigma_factor(count, share, seed):
    values = sample_singular_values(count, 3 * count * share, np.random.default_rng(seed))
    assert values.min() >= 0
    assert values.max() <= 1 + 1e-9
    assert (values[:, 1] <= values[:, 0] + 1e-9).all()
    assert (values @ [1, 2]).sum() == pytest.approx(3 * count * share, abs=1e-9)


@given(st.integers(2, 10), SEEDS)
def test_a_sampled_system_has_a_sigma_factor_in_the_papers_range(count, seed):
    system = fl.sample_system(count, np.random.default_rng(seed))
    factor = (np.linalg.svd(system.matrices, compute_uv=False) @ [1, 2]).sum()
    assert (5 + count) / 2 - 1e-9 <= factor <= (6 + count) / 2 + 1e-9
    assert np.abs(system.offsets).max() <= 1


def test_half_of_all_maps_are_mirrored(rng):
    signs = [np.linalg.det(fl.sample_system(3, rng).matrices) < 0 for _ in range(300)]
    assert np.mean(signs) == pytest.approx(0.5, abs=0.06)


def test_random_classes_do_not_depend_on_the_order_of_asking():
    first, second = RandomClasses(30, 2), RandomClasses(30, 2)
    assert {len(first.system(label, 0)) for label in range(30)} == {2, 3, 4}
    assert np.array_equal(second.system(7, 1).maps, first.system(7, 1).maps)
    assert not np.array_equal(first.system(7, 0).offsets[0], first.system(7, 1).offsets[0])
