"""Arithmetic in the ring of blmr and rlwe, on many elements at once.

An element is an array's last axis, which holds its coefficients. Products go through the complex
roots of X^d + 1 in floating point, on limbs that are small enough to round back exactly.
"""

import numpy as np

from .blmr import DEGREE, Q

HALF, POWERS = DEGREE // 2, np.arange(DEGREE)
TWIST = np.exp(1j * np.pi * np.arange(HALF) / DEGREE)
UNTWIST = TWIST.conj()
# With ω = exp(πi/d), entry k of a spectrum is the element's value at ω^POINTS[k].
POINTS = 1 - 4 * np.arange(HALF)


def spectrum(f):
    """Coefficients i and i + d/2 become the two parts of one complex number."""
    pairs = np.stack([f[..., :HALF], f[..., HALF:]], -1).astype(float)
    return np.fft.fft(pairs.view(complex)[..., 0] * TWIST)


def from_spectrum(values):
    folded = np.fft.ifft(values)
    folded *= UNTWIST
    np.rint(folded.view(float), out=folded.view(float))
    return np.concatenate([folded.real, folded.imag], -1, dtype=np.int64, casting="unsafe")


def centred(f):
    return (f + Q // 2) % Q - Q // 2


def limbs(f, bits):
    """The digits of f's coefficients modulo q, the highest first."""
    return [f % Q >> shift & (1 << bits) - 1 for shift in range(48 - bits, -1, -bits)]


def join(parts, bits):
    """Undoes `limbs` modulo q, for parts that have grown."""
    total = 0
    for part in parts:
        # 2^48 is 16383 modulo q.
        high, low = total >> 48 - bits, total & (1 << 48 - bits) - 1
        total = high * 16383 + (low << bits) + part
    return total % Q


def multiplier(f):
    """A function that multiplies by f, for factors whose centred coefficients are below 2^23."""
    spectra = spectrum(np.array(limbs(f, 16)))

    def multiply(small):
        products = from_spectrum(spectrum(small)[..., None, :] * spectra)
        return join((products[..., i, :] for i in range(3)), 16)

    return multiply


def coefficients(f, powers):
    """Those of any powers of X, where X^d is -1."""
    return np.concatenate([f, -f], -1).take(powers & 2 * DEGREE - 1, axis=-1)


def tau(g, f):
    """f(X^g)."""
    return coefficients(f, POWERS * pow(g, -1, 2 * DEGREE))


def shifted_sums(small, inner, outer):
    """For each y of `outer`, the sum over i of small[i]·X^(inner[i]·y), in the integers. At each
    root, that is a discrete Fourier transform."""
    spectra, sums = spectrum(small), np.empty((len(outer), HALF), complex)
    row = np.zeros(2 * DEGREE, complex)
    for k, point in enumerate(POINTS):
        row[inner] = spectra[:, k]
        sums[:, k] = np.fft.fft(row)[-outer * point & 2 * DEGREE - 1]
    return from_spectrum(sums)
