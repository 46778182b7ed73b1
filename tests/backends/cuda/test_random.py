"""The generator gives the reference's bits."""

import numpy as np
import pytest

from gpusketch.backends import reference
from gpusketch.backends.reference.random import weight
from gpusketch.backends.specs import DenseSpec, HashSpec, Purpose, Sampling, SparseSpec, Weights

SEED = 0xFEDCBA9876543210
COLUMNS = np.array([0, 1, 2, 3, 5, 127, 128, 2**32 - 1, 2**32, 2**40 - 2, 6, 6])
PROBES = """
extern "C" __global__ void block(const u64* in, u32* out) {
    *reinterpret_cast<Quad<u32>*>(out) = philox(in[0], u32(in[1]), in[2], u32(in[3]));
}
extern "C" __global__ void weights(int kind, const u32* words, float* out) {
    out[thread_in_grid()] = weight_of(kind, words[thread_in_grid()]);
}
"""


def probe(rig, name):
    code = rig.module("sources").source("random.cuh") + PROBES
    return rig.cupy.RawModule(code=code, options=("--std=c++17",)).get_function(name)


def assert_same_bits(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.dtype == theirs.dtype
        bits = f"u{theirs.itemsize}"
        np.testing.assert_array_equal(ours.get().view(bits), theirs.view(bits))


# The known answers that Random123 publishes for Philox4x32-10.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 4, (2**32 - 1,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_known_answers(rig, counter, key, answer):
    inputs = [key[1] << 32 | key[0], counter[3], counter[1] << 32 | counter[0], counter[2]]
    out = rig.cupy.empty(4, np.uint32)
    probe(rig, "block")((1,), (1,), (rig.cupy.asarray(np.array(inputs, np.uint64)), out))
    assert tuple(out.get()) == answer


@pytest.mark.parametrize("kind", Weights)
def test_weights_of_every_magnitude(rig, kind):
    edges = np.array([base << shift for base in (0x80, 0xB5, 0x100) for shift in range(25)])
    words = rig.random.integers(2**32, size=1 << 16) >> rig.random.integers(32, size=1 << 16)
    near_edges = (edges[:, None] + np.arange(-4, 4)).ravel() % 2**32
    words[: len(near_edges)] = near_edges
    out = rig.cupy.empty(len(words), np.float32)
    arguments = np.int32(kind), rig.cupy.asarray(words.astype(np.uint32)), out
    probe(rig, "weights")((len(words) // 256,), (256,), arguments)
    assert_same_bits([out], [weight(kind, words.astype(np.uint64))])


@pytest.mark.parametrize("weights", [Weights.ONE, Weights.SIGN, Weights.GAUSSIAN])
@pytest.mark.parametrize(
    ("m", "nnz"), [(1, 1), (2**24, 1), (9, 7), (16, 16), (17, 17), (2**24, 40), (300, 299)]
)
def test_sparse_entries(rig, m, nnz, weights):
    spec = SparseSpec(SEED, 2**40 - 1, m, nnz, weights, 1.0)
    found = rig.backend.sparse_entries(spec, rig.cupy.asarray(COLUMNS))
    assert_same_bits(found, reference.sparse_entries(spec, COLUMNS))


def test_columns_too_long_for_shared_memory(rig, monkeypatch):
    monkeypatch.setattr(rig.module("random"), "BATCH_ENTRIES", 5000)
    spec = SparseSpec(SEED, 2**40 - 1, 2500, 2100, Weights.SIGN, 1.0)
    found = rig.backend.sparse_entries(spec, rig.cupy.asarray(COLUMNS[:3]))
    assert_same_bits(found, reference.sparse_entries(spec, COLUMNS[:3]))


@pytest.mark.parametrize("weights", list(Weights)[1:])
@pytest.mark.parametrize(("m", "dtype"), [(1, "f"), (132, "f"), (131, "d"), (8, "d")])
def test_dense_columns(rig, m, dtype, weights):
    spec = DenseSpec(SEED, m, weights, 0.3)
    expected = np.empty((len(COLUMNS), m), dtype)
    found = rig.cupy.empty(expected.shape, dtype)
    reference.dense_columns(spec, COLUMNS, expected)
    rig.backend.dense_columns(spec, rig.cupy.asarray(COLUMNS), found)
    assert_same_bits([found], [expected])


@pytest.mark.parametrize("purpose", [Purpose.FLIPS, Purpose.CIRCULANT])
def test_random_signs(rig, purpose):
    indices = np.concatenate([np.arange(300), 2**40 - 1 - np.arange(300)])
    found = rig.backend.random_signs(SEED, purpose, rig.cupy.asarray(indices))
    assert_same_bits([found], [reference.random_signs(SEED, purpose, indices)])


@pytest.mark.parametrize("sampling", Sampling)
@pytest.mark.parametrize(("length", "weights"), [(999, Weights.SIGN), (2**40, Weights.GAUSSIAN)])
def test_hash_samples(rig, sampling, length, weights):
    spec = HashSpec(SEED, length, length, 45, 7, True, 1.0, sampling, weights)
    assert_same_bits(rig.backend.hash_samples(spec), reference.hash_samples(spec))
