"""docs/format.md in scalar Python, sharing nothing with the package."""

import cmath
import hashlib
import json
import math
import re
import struct
from pathlib import Path

from numpy import float32, sqrt

PAGE = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
SPARSE = ("sparse-sign", "sparse-binary", "masked-gaussian", "shifted-sign")


def philox(a, b, c, d, k0, k1):
    for _ in range(10):
        p, q = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = (q >> 32) ^ b ^ k0, q % 2**32, (p >> 32) ^ d ^ k1, p % 2**32
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


def poly(name, x):
    *others, total = map(float32, re.search(rf" {name} = (.*)", PAGE)[1].split(","))
    for coefficient in reversed(others):
        total = total * x + coefficient
    return total


def sign(w):
    return -1 if w & 1 else 1


def achlioptas(w):
    return {0: 1, 1: -1}.get(6 * w >> 32, 0)


def gaussian(w):
    f, e = float32(min(w | 1, 0xFFFFFF00)), 0
    while f >= 1.4140625:
        f, e = f / 2, e + 1
    s = (f - 1) / (f + 1)
    b = float32(32 - e) - s * poly("LOG2", s * s)
    r = 1 / sqrt(b + 1)
    return sign(w) * float((b * r) * poly("QUANTILE", r))


def cauchy(w):
    t = float32(w | 3) * float32(2**-32)
    c = t * poly("TANGENT", t * t)
    return sign(w) * float(1 / c if w & 2 else c)


class Matrix:
    def __init__(self, record):
        self.record = {key: value for key, value in record.items() if key != "fingerprint"}
        self.method, self.n, self.m = record["method"], record["n_features"], record["n_components"]
        m = self.m
        self.dense = {
            "gaussian": (gaussian, 1 / math.sqrt(m)),
            "rademacher": (sign, 1 / math.sqrt(m)),
            "achlioptas": (achlioptas, math.sqrt(3 / m)),
            "cauchy": (cauchy, 1),
        }.get(self.method)
        self.d = record.get("nnz_per_column") or m // record.get("block_size", m)
        self.M = m // 2 if record.get("real_output") else m
        self.L = 1 << (self.n - 1).bit_length()
        self.B = record.get("bucket_size") or max(1, round(record.get("density", 0) * self.L))
        self.L = {"hashed-fourier": self.n, "hashed-circulant": max(self.n, m * self.B)}.get(
            self.method, self.L
        )

    def word(self, purpose, column, slot):
        seed = self.record["seed"]
        counter = column % 2**32, column // 2**32, slot // 4, purpose
        return philox(*counter, seed % 2**32, seed // 2**32)[slot % 4]

    def stream_sign(self, purpose, j):
        return sign(self.word(purpose, j // 128, j // 32 % 4) >> j % 32)

    def shifted_slot(self, j, i):
        L, r = divmod(self.m, self.d)
        (b, t), length = divmod(j, L), L + 1 if i < r else L
        p = (t + (self.word(7, b, i) * length >> 32)) % length
        return i * L + min(i, r) + p, sign(self.word(8, i * 2**36 + b // 32, p) >> b % 32)

    def slots(self, j):
        if self.method == "shifted-sign":
            return tuple(zip(*(self.shifted_slot(j, i) for i in range(self.d)), strict=True))
        rows, weights = [], []
        for i in range(self.d):
            u1, u2 = (self.word(k, *(divmod(j, 4) if self.d == 1 else (j, i))) for k in (1, 2))
            h = self.m - self.d + i
            candidate = u1 * (h + 1) >> 32
            rows.append(h if candidate in rows else candidate)
            if self.record.get("weights") == "gaussian":
                weights.append(gaussian(u2))
            else:
                weights.append(1 if self.method == "sparse-binary" else sign(u1))
        return rows, weights

    def sample(self, b, i):
        low, high, w = (self.word(5, b, 4 * i + k) for k in range(3))
        v = (high * 2**32 + low) * self.L >> 64
        if self.method == "fast-jl":
            return (i * self.L + v) // self.B, gaussian(w)
        return (b * self.B + i if self.method == "hashed-circulant" else v), sign(w)

    def transform(self, t, j):
        if self.method == "hashed-fourier":
            return cmath.exp(-2j * math.pi * (t * j % self.n) / self.n)
        if self.method == "hashed-circulant":
            return self.stream_sign(6, (t - j) % self.L)
        return (-1) ** (t & j).bit_count()

    def rotated(self, j):
        n, q = self.n, self.n // (self.n & -self.n)

        def entry(i, k):
            angle = 2 * math.pi * (i * k % q) / q
            return (math.cos(angle) + math.sin(angle)) * (-1) ** (i // q & k // q).bit_count()

        x = {j: 1}
        for r in range(3):
            x = {k: x[k] * self.stream_sign(9, r * 2**40 + k) / math.sqrt(n) for k in x}
            x = {i: sum(entry(i, k) * x[k] for k in x) for i in range(self.m if r == 2 else n)}
        return [value * math.sqrt(n / self.m) for value in x.values()]

    def column(self, j):
        if self.method == "rotation":
            return self.rotated(j)
        if self.dense:
            return [self.dense[0](self.word(3, j, i)) * self.dense[1] for i in range(self.m)]
        if self.method in SPARSE:
            scale = self.d ** (-1 / self.record.get("p", 2 if "-sign" in self.method else 1))
            scale *= math.sqrt(math.pi / 2) if self.record.get("weights") == "gaussian" else 1
            entries = dict(zip(*self.slots(j), strict=True))
            return [entries.get(i, 0) * scale for i in range(self.m)]
        flip = self.stream_sign(4, j) if self.record.get("flip_signs", True) else 1
        buckets = [
            sum(g * self.transform(t, j) for t, g in (self.sample(b, i) for i in range(self.B)))
            * flip
            / math.sqrt(self.M * self.B)
            for b in range(self.M)
        ]
        if self.record.get("real_output"):
            return [part for z in buckets for part in (z.real, z.imag)]
        return buckets

    def fingerprint(self):
        probes, positions = [k * (self.n - 1) // 15 for k in range(16)], []
        if self.dense:
            weights = [
                self.dense[0](self.word(3, j, i)) for j in probes for i in range(min(self.m, 64))
            ]
        elif self.method == "rotation":
            weights = [self.stream_sign(9, r * 2**40 + j) for r in range(3) for j in probes]
        elif self.method in SPARSE:
            positions, weights = (
                [x for j in probes for x in self.slots(j)[k][:64]] for k in (0, 1)
            )
        else:
            buckets = range(min(self.M, max(1, 64 // self.B)))
            samples = [self.sample(b, i) for b in buckets for i in range(self.B)]
            positions, weights = map(list, zip(*samples, strict=True))
            weights += [self.stream_sign(4, j) for j in probes]
            if self.method == "hashed-circulant":
                weights += [self.stream_sign(6, k % self.L) for k in range(64)]
        text = json.dumps(self.record, sort_keys=True).replace(" ", "").encode()
        numbers = struct.pack(f"<{len(positions)}q{len(weights)}f", *positions, *weights)
        return hashlib.sha256(text + numbers).hexdigest()[:32]
