"""The dot products of every two people's vectors, for links. In int16 they take half the time, and hold to 1e-4."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from .simd import WIDE, Lanes, aligned, convert, joined, load, pair_products, store, view, zeros

SCALE = 32000
ROWS, COLUMNS = 8, 16 if WIDE else 8  # of the products that stay in registers
TWO_ROWS = 2 * COLUMNS


@compiled()
def as_columns(vectors: NDArray, columns: NDArray) -> None:
    """Round (nodes, people, length) vectors, none longer than 1, into the `room_for` them."""
    n_nodes, n_people, length = vectors.shape
    steps = columns.shape[2]
    rounded = np.zeros((COLUMNS, 2 * steps), np.int16)
    words = rounded.view(np.int32)
    for node in range(n_nodes):
        for tile in range(columns.shape[1]):
            for column in range(COLUMNS):
                person, target = tile * COLUMNS + column, rounded[column]
                source, factor = vectors[node, min(person, n_people - 1)], np.float32(SCALE)
                for t in range(length):
                    target[t] = np.int32(np.rint(source[t] * factor))
            for t in range(steps):
                for column in range(COLUMNS):
                    columns[node, tile, t, column] = words[column, t]


def room_for(n_nodes: int, n_people: int, length: int) -> NDArray:
    """Return (nodes, tiles, steps, people of a tile), where a step is two int16 values."""
    shape = n_nodes, -(-n_people // COLUMNS), -(-length // 2), COLUMNS
    room = np.empty(np.prod(shape) + 16, np.int32)
    return room[-room.ctypes.data % 64 // 4 :][: np.prod(shape)].reshape(shape)


@njit(inline="always")
def _two_rows(left: NDArray, at: int, right: Lanes) -> Lanes:
    first, second = zeros(np.int32, COLUMNS) + left[np.uintp(at)], zeros(np.int32, COLUMNS) + left[np.uintp(at + 1)]
    return joined(pair_products(view(first, np.int16), right), pair_products(view(second, np.int16), right))


@njit
def _multiply(left: NDArray, right: NDArray, steps: int, symmetric: bool, products: NDArray) -> None:
    """Fill (tiles, rows, columns) with the products of two flat nodes; if `symmetric`, those above the diagonal."""
    width = products.shape[1]
    for tile in range(width // COLUMNS):
        for row in range(0, (tile + 1) * COLUMNS if symmetric else width, ROWS):
            a = b = c = d = zeros(np.int32, TWO_ROWS)
            own, theirs = row // COLUMNS * steps * COLUMNS + row % COLUMNS, tile * steps * COLUMNS
            for at in range(0, steps * COLUMNS, COLUMNS):
                some = view(load(right, theirs + at, COLUMNS), np.int16)
                a, b = a + _two_rows(left, own + at, some), b + _two_rows(left, own + at + 2, some)
                c, d = c + _two_rows(left, own + at + 4, some), d + _two_rows(left, own + at + 6, some)
            found = convert(joined(joined(a, b), joined(c, d)), np.float32) * (1 / SCALE**2)
            store(products, (tile * width + row) * COLUMNS, found)


@compiled()
def of_links(columns: NDArray, pairs: NDArray, n_people: int, of_mean: bool) -> NDArray:
    """Return (links, people, people): the products of the two ends' mean with itself, or of one end with the other."""
    n_tiles, steps = columns.shape[1:3]
    result = np.empty((len(pairs), n_people, n_people), np.float32)
    products = aligned(n_tiles * n_tiles * COLUMNS * COLUMNS, np.float32).reshape(n_tiles, -1, COLUMNS)
    mean = aligned(columns[0].size, np.int32)
    for link in range(len(pairs)):
        a, b, square = columns[pairs[link, 0]].reshape(-1), columns[pairs[link, 1]].reshape(-1), result[link]
        if of_mean:
            for at in range(0, len(mean), COLUMNS):
                both = convert(view(load(a, at, COLUMNS), np.int16), np.int32)
                both += convert(view(load(b, at, COLUMNS), np.int16), np.int32)
                even = (both + ((both >> 1) & 1)) >> 1  # a half is rounded to an even number, so without bias
                store(mean, at, view(convert(even, np.int16), np.int32))
            a = b = mean
        _multiply(a, b, steps, of_mean, products)
        for other in range(n_people):
            mirrored = products[other // COLUMNS]
            for person in range(other + 1):
                value = mirrored[person, other % COLUMNS]
                if not of_mean:
                    value = (value + products[person // COLUMNS, other, person % COLUMNS]) * np.float32(0.5)
                square[person, other] = square[other, person] = value
    return result
