"""Clusters of touching cells, which may run across the tiles of a grid."""

from itertools import product

import numpy as np
from scipy import ndimage, sparse

from geopop.compute import chunks


def _label(dense: np.ndarray, corners: bool) -> tuple[np.ndarray, int]:
    return ndimage.label(dense, np.ones((3, 3)) if corners else None)


def _joins(edges: list[tuple[np.ndarray, ...]], across: int, corners: bool) -> np.ndarray:
    """Pairs of labels that touch over a seam. ``edges`` are top, bottom, left and right."""
    rows = [edges[k : k + across] for k in range(0, len(edges), across)]
    pairs = [np.zeros((2, 0), dtype=np.int64)]
    for lines, far, near in ((rows, 1, 0), (list(zip(*rows, strict=True)), 3, 2)):
        for k, shift in product(range(len(lines) - 1), (-1, 0, 1) if corners else (0,)):
            first = np.concatenate([tile[far] for tile in lines[k]])
            second = np.pad(np.concatenate([tile[near] for tile in lines[k + 1]]), 1)
            both = np.stack([first, second[1 + shift :][: len(first)]])
            pairs.append(both[:, both.all(axis=0)])
    return np.hstack(pairs)


def clusters(
    population: np.ndarray, dense: np.ndarray, least: float, *, corners: bool
) -> np.ndarray:
    """The clusters of dense cells with at least so many people, from 1 for the largest; else 0."""
    lazy, columns = chunks.is_chunked(dense), dense.shape[1]

    def survey(tile: chunks.Tile, people: np.ndarray, own: np.ndarray) -> tuple:
        labels, count = _label(own, corners)
        cells = np.flatnonzero(own)
        found = labels.ravel()[cells]
        sizes = np.bincount(found, np.nan_to_num(people.ravel()[cells]), count + 1)[1:]
        first = np.zeros(count + 1, dtype=np.int64)
        first[found[::-1]] = cells[::-1]
        row, column = np.divmod(first[1:], own.shape[1])
        edges = (
            np.array(labels[0]),
            np.array(labels[-1]),
            np.array(labels[:, 0]),
            np.array(labels[:, -1]),
        )
        return (
            sizes,
            (row + tile[0].start) * columns + column + tile[1].start,
            edges,
            None if lazy else labels,
        )

    sizes, firsts, edges, (labels, *_) = zip(
        *chunks.gathered(survey, population, dense), strict=True
    )
    tiles, starts = chunks.tiles(dense), np.cumsum([0, *map(len, sizes)])
    numbered = [
        tuple((side + start) * (side > 0) for side in own)
        for own, start in zip(edges, starts, strict=False)
    ]
    pairs = _joins(numbered, sum(rows.start == 0 for rows, _ in tiles), corners)
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(starts[-1] + 1,) * 2)
    count, cluster = sparse.csgraph.connected_components(links, directed=False)
    total = np.bincount(cluster[1:], np.concatenate(sizes), count)
    first = np.full(count, dense.size)
    np.minimum.at(first, cluster[1:], np.concatenate(firsts))
    # Equal sizes go by position, whatever the order in which they were summed.
    order = np.lexsort((first, -total.round(4)))[: np.count_nonzero(total >= least)]
    ranks = np.zeros(count, dtype=np.int32)
    ranks[order] = np.arange(1, len(order) + 1)
    ranks = ranks[cluster]
    start_of = {
        (rows.start, cols.start): start for (rows, cols), start in zip(tiles, starts, strict=False)
    }

    def ranked(tile: chunks.Tile, own: np.ndarray) -> np.ndarray:
        found = _label(own, corners)[0] if lazy else labels
        out = np.zeros(own.shape, dtype=np.int32)
        out[own] = ranks[found[own] + start_of[tile[0].start, tile[1].start]]
        return out

    return chunks.mapped(ranked, dense, dtype=np.int32)


def clusters_among(cells: np.ndarray, width: int, *, corners: bool) -> np.ndarray:
    """The cluster of each of a few cells, given flat and rising; from 0, in order of position."""
    if not len(cells):
        return np.zeros(0, dtype=np.int32)
    spaced = cells + cells // width  # an empty column keeps the ends of the rows apart
    pairs = []
    for step in (1, width + 1, *((width, width + 2) if corners else ())):
        found = np.searchsorted(spaced, spaced + step).clip(max=len(cells) - 1)
        touches = np.flatnonzero(spaced[found] == spaced + step)
        pairs.append([touches, found[touches]])
    first, second = np.hstack(pairs)
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(cells),) * 2)
    return sparse.csgraph.connected_components(links, directed=False)[1]
