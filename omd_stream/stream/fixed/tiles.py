"""Tiles: four pairs of a channel and a band, side by side in the vector lanes.

At baseband, all bands of one width share their real matrices. A tile is a complex vector for each pair,
stored with shape (length, 8): each row has four real parts, then four imaginary parts.
"""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, aligned
from omd_stream.jit.kernels import deciding_kernel, kernel
from omd_stream.jit.lanes import Vector, lane_of, load, padded, shuffler, store, zeros

PAIRS = 4
COLUMNS = 2 * PAIRS
# A product sums this many rows at once, which fills most of AVX2's registers; or for a lone pair, this many.
ROWS, _LONE_ROWS = 5, 16

real_parts = shuffler(0, 1, 2, 3, 0, 1, 2, 3)
imaginary_parts = shuffler(4, 5, 6, 7, 4, 5, 6, 7)
conjugate = shuffler(0, 1, 2, 3, ~4, ~5, ~6, ~7)
quarter_turn = shuffler(~4, ~5, ~6, ~7, 0, 1, 2, 3)
in_every_lane = shuffler(0, 0, 0, 0, 1, 1, 1, 1)
_reals, _imaginaries = shuffler(0, 1, 2, 3), shuffler(4, 5, 6, 7)


class Tile(NamedTuple):
    """Which tile is being worked on, for which hop."""

    number: int
    kind: int  # Tiles with the same bands in their lanes are of one kind.
    pairs: int  # The last tile may have spare lanes.
    step: int  # The hop, in the batch.
    slot: int  # Where the newest block lies in the rings.


def for_product(matrix: Floats) -> Floats:
    """The form in which `product` takes a matrix, or a stack: transposed, and with rows of zeros added."""
    *stack, rows, columns = matrix.shape
    transposed = np.zeros((*stack, columns, padded(rows, ROWS)))
    transposed[..., :rows] = matrix.swapaxes(-1, -2)
    return aligned(transposed)


def empty_tiles(*shape: int) -> Floats:
    return aligned(np.zeros((*shape, COLUMNS)))


def tile_kinds(by_band: Complexes | Floats) -> Floats:
    """A vector for each band, as tiles. Lanes run through the bands again and again, so tiles soon repeat."""
    bands = len(by_band)
    lanes = by_band[np.arange(np.lcm(bands, PAIRS)) % bands].reshape(-1, PAIRS, by_band.shape[1])
    return aligned(np.concatenate([lanes.real, lanes.imag], axis=1).swapaxes(1, 2))


@kernel
def fixed_width(tile: Floats) -> Floats:
    """The tile. After this check the compiler knows where its rows lie, which saves a third of the work."""
    if tile.shape[1] != COLUMNS:
        raise ValueError("not a tile")
    return tile


@kernel
def times(a: Vector, b: Vector) -> Vector:
    """The complex product of two rows."""
    return a * real_parts(b) + quarter_turn(a) * imaginary_parts(b)


@kernel
def powers(row: Vector) -> Vector:
    """The four squared magnitudes."""
    return _reals(row) * _reals(row) + _imaginaries(row) * _imaginaries(row)


@deciding_kernel
def product(matrix: Floats, tile: Floats, out: Floats, pairs: int) -> None:
    """out = matrix @ tile. Every sum runs in one order, so no bit of a channel depends on the others."""
    tile, out = fixed_width(tile), fixed_width(out)
    if pairs == 1 and matrix.shape[1] >= _LONE_ROWS:
        _lone_product(matrix, tile, out)
        return
    for start in range(0, matrix.shape[1], ROWS):
        row = start & (2**31 - 1)  # Plainly not negative, so that one pointer serves all five rows.
        a = b = c = d = e = zeros(COLUMNS)
        for k in range(len(matrix)):
            values = load(tile, k, 0, COLUMNS)
            a += values * matrix[k, row]
            b += values * matrix[k, row + 1]
            c += values * matrix[k, row + 2]
            d += values * matrix[k, row + 3]
            e += values * matrix[k, row + 4]
        store(out, row, 0, a)
        store(out, row + 1, 0, b)
        store(out, row + 2, 0, c)
        store(out, row + 3, 0, d)
        store(out, row + 4, 0, e)


@deciding_kernel
def _lone_product(matrix: Floats, tile: Floats, out: Floats) -> None:
    """One pair would leave most lanes idle, so the matrix's rows fill them."""
    for start in range(0, matrix.shape[1], _LONE_ROWS):
        row = min(start, matrix.shape[1] - _LONE_ROWS)
        real = imag = zeros(_LONE_ROWS)
        for k in range(len(matrix)):
            weights = load(matrix, k, row, _LONE_ROWS)
            real += weights * tile[k, 0]
            imag += weights * tile[k, PAIRS]
        for i in range(_LONE_ROWS):
            store(out, row + i, 0, zeros(COLUMNS))
            out[row + i, 0], out[row + i, PAIRS] = lane_of(real, i), lane_of(imag, i)
