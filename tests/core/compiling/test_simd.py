"""Compiled vectors against the numpy code that states what they mean."""

import numpy as np
import pytest

from arbores_ts._core.compiling import simd
from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.compiling.simd import BYTES, LANES, load, store
from arbores_ts._core.maths import clamped_sum, replace_value, vector_exp, vector_log


def on_floats(a, b, stop, out):
    x, y = load(a, 1), load(b, 0)
    store(out, 0, simd.where((x < y) & (y > 0.5), (x + 1) * y - 2.0 / y, 3 - x))
    store(out, LANES, simd.lesser(x, y) - simd.greater(x, 0.7) + simd.filled(0.25))
    store(out, 2 * LANES, simd.load_until(a, 2, stop))
    store(out, 3 * LANES, simd.reinterpret(((simd.reinterpret(x) >> 52) + 1) << 52))
    return simd.total(x), simd.pack(x < y), simd.pack(x == a[3])


def on_bits(a, b, out, chosen):
    bits = simd.without(load(a, 1) | load(b, 0), load(a, 0) & load(b, 1))
    store(out, 0, bits)
    store(chosen, 0, simd.where(simd.unpack(a[0]), 1.0, 0.0))
    return simd.occupied(bits), simd.lowest_bit(simd.occupied(bits))


def test_floats():
    rng, compiled = np.random.default_rng(1), entry(on_floats)
    for stop in range(2, LANES + 4):
        a, b, out = rng.random(LANES + 3), rng.random(LANES), np.empty((2, 4 * LANES))
        assert compiled(a, b, stop, out[0]) == pytest.approx(on_floats(a, b, stop, out[1]))
        assert out[0].tolist() == out[1].tolist()


def test_bit_sets():
    rng, compiled = np.random.default_rng(1), entry(on_bits)
    for _ in range(20):
        a, b = (rng.integers(256, size=(2, BYTES + 1)) * (rng.random(BYTES + 1) < 0.4)).astype("u1")
        out, chosen = np.empty((2, BYTES), np.uint8), np.empty((2, LANES))
        assert compiled(a, b, out[0], chosen[0]) == on_bits(a, b, out[1], chosen[1])
        assert out[0].tolist() == out[1].tolist() and chosen[0].tolist() == chosen[1].tolist()


@entry
def exp_and_log(x, y):
    for i in range(0, len(x), LANES):
        store(x, i, vector_exp(load(x, i)))
        store(y, i, vector_log(load(y, i)))


def test_exp_and_log_are_accurate():
    x = np.linspace(-399.9, 399.9, 4000 * LANES)
    y = np.exp(np.r_[np.linspace(-40, 3, len(x) - 1000), np.linspace(-1e-9, 1e-9, 1000)])
    exps, logs = x.copy(), y.copy()
    exp_and_log(exps, logs)
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(logs, np.log(y), rtol=1e-15)


@entry
def replace_and_sum(times, count, old):
    replace_value(times, count, old, 0.5)
    return clamped_sum(times, count, 0.2, 0.8)


def test_lists_of_every_length_are_read_to_their_end_and_no_further():
    for count in range(1, 3 * LANES):
        times = np.random.default_rng(count).random(3 * LANES)
        expected = np.r_[times[: count - 1], 0.5, np.inf].clip(0.2, 0.8) - 0.2
        assert replace_and_sum(times, count, times[count - 1]) == pytest.approx(expected.sum())
