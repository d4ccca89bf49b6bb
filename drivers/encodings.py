"""Numbers that a device holds in other forms than plain binary. Bytes come most significant first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.scans import Floats

Octets = NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class Encoding:
    size: int
    """In bytes."""
    decode: Callable[[Octets], Floats]
    """From one row of bytes for each number. A pattern that means no number gives NaN."""
    encode: Callable[[int, int], bytes]
    """From a whole number and the size. Raises OverflowError if it does not fit."""


def _positional(digits: NDArray[np.integer], base: int) -> Floats:
    return (digits * float(base) ** np.arange(digits.shape[1])[::-1]).sum(axis=1)


def _unsigned(octets: Octets) -> Floats:
    return _positional(octets, 256)


def _signed(octets: Octets) -> Floats:
    return _unsigned(octets) - (octets[:, 0] >> 7) * 256.0 ** octets.shape[1]


def _bcd(octets: Octets) -> Floats:
    tens, ones = octets >> 4, octets & 15
    return np.where(((tens > 9) | (ones > 9)).any(axis=1), np.nan, _positional(10 * tens + ones, 100))


def _to_bcd(number: int, size: int) -> bytes:
    if not 0 <= number < 100**size:
        raise OverflowError
    return bytes.fromhex(str(number).zfill(2 * size))


def _sign_magnitude(octets: Octets) -> Floats:
    magnitude = octets.copy()
    magnitude[:, 0] &= 0x7F
    return np.where(octets[:, 0] >> 7, -_unsigned(magnitude), _unsigned(magnitude))


def _to_sign_magnitude(number: int, size: int) -> bytes:
    data = abs(number).to_bytes(size, signed=True)
    return bytes([data[0] | (0x80 if number < 0 else 0)]) + data[1:]


def _modulo_10000(size: int, *, signed: bool) -> Encoding:
    """Each register holds four decimal digits, and the first may hold more. All carry the sign."""

    def decode(octets: Octets) -> Floats:
        words = octets.view(">i2" if signed else ">u2").astype(np.int32)
        mixed = (words.min(axis=1) < 0) & (words.max(axis=1) > 0)
        return np.where(mixed | (abs(words[:, 1:]) > 9999).any(axis=1), np.nan, _positional(words, 10_000))

    def encode(number: int, size: int) -> bytes:
        rest, words = abs(number), []
        for _ in range(size // 2 - 1):
            rest, word = divmod(rest, 10_000)
            words.insert(0, word)
        return b"".join((-word if number < 0 else word).to_bytes(2, signed=signed) for word in (rest, *words))

    return Encoding(size, decode, encode)


def _s5time(octets: Octets) -> Floats:
    """In milliseconds: three BCD digits, after two bits that choose steps of 10 ms to 10 s."""
    digits = octets & np.array([0x0F, 0xFF], dtype=np.uint8)
    return _bcd(digits) * 10.0 ** (1 + (octets[:, 0] >> 4 & 3))


def _to_s5time(milliseconds: int, size: int) -> bytes:
    for base in range(4):
        if 0 <= (steps := round(milliseconds / 10 ** (base + 1))) <= 999:
            return _to_bcd(1000 * base + steps, size)
    raise OverflowError


ENCODINGS = {
    "int48": Encoding(6, _signed, lambda number, size: number.to_bytes(size, signed=True)),
    "uint48": Encoding(6, _unsigned, int.to_bytes),
    **{f"bcd{8 * size}": Encoding(size, _bcd, _to_bcd) for size in (1, 2, 4, 6, 8)},
    **{f"signmag{8 * size}": Encoding(size, _sign_magnitude, _to_sign_magnitude) for size in (2, 4, 6, 8)},
    **{f"mod10k{8 * size}": _modulo_10000(size, signed=True) for size in (4, 6, 8)},
    **{f"umod10k{8 * size}": _modulo_10000(size, signed=False) for size in (4, 6, 8)},
    "s5time": Encoding(2, _s5time, _to_s5time),
}
