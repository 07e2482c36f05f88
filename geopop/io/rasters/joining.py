"""Several rasters as one population: tiles are joined, layers added, and nobody counted twice."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from geopop.compute.chunks import Tile
from geopop.errors import InputError, counted, listing, people, say_read, warn
from geopop.grids.counts import per_cell
from geopop.grids.grid import Grid
from geopop.grids.nodata import Survey
from geopop.grids.units import Unit
from geopop.io.rasters.bands import Band, strips
from geopop.io.rasters.cohorts import Cohort, cohorts_of, years_in
from geopop.io.rasters.tiles import Placed, shared, spanned, within
from geopop.io.rasters.values import Meaning, in_words, with_fills

_SAMPLE_CELLS = 100_000  # of one file, at most
# Two grids are the same people if they differ by less than this share, as rounding leaves them.
_SAME = 0.02
_EXACT = 1e-5  # as float32 leaves them
_STRIP_CELLS = 4_000_000
_MOST_SUBSETS = 12  # files, among which every possible sum is tried
_NAME_THEM = "Give only the files that make up one population, one by one or with a wildcard."
_HALVES = "Halves are added up if their names say female and male."


@dataclass(frozen=True, eq=False)
class _Part(Placed):
    unit: Unit

    def people(self, tile: Tile) -> np.ndarray:
        """Of a tile of the joined grid that lies within this part."""
        return per_cell(
            self.values(tile), self.band.grid.part(*within(tile, self.window)), self.unit
        )


@dataclass(frozen=True)
class _Sample:
    """The inhabited cells in every ``stride``-th row and column of the joined grid."""

    cells: np.ndarray  # flat, and in order
    people: np.ndarray
    stride: int

    def thinned(self, stride: int, width: int) -> "_Sample":
        rows, columns = np.divmod(self.cells, width)
        kept = (rows % stride == 0) & (columns % stride == 0)
        return _Sample(self.cells[kept], self.people[kept], stride)

    @property
    def total(self) -> float:
        return float(self.people.sum())

    def at(self, cells: np.ndarray) -> np.ndarray:
        if not len(self.cells):
            return np.zeros(len(cells))
        places = np.searchsorted(self.cells, cells).clip(max=len(self.cells) - 1)
        return np.where(self.cells[places] == cells, self.people[places], 0)


def _surveyed(part: Placed, width: int) -> tuple[list[Survey], _Sample]:
    """With a sample of stored values that is as dense as the inhabited cells allow."""
    band, surveys = part.band, []
    sample = _Sample(np.zeros(0, np.int64), np.zeros(0), 1)
    for strip in strips(band.grid, band.file):
        stored = band.read(strip)
        surveys.append(band.survey(strip, stored))
        top, stride = part.top + strip[0].start, sample.stride
        first = -top % stride, -part.left % stride
        thinned = stored[first[0] :: stride, first[1] :: stride]
        down, across = np.nonzero(band.coding.decoded(thinned) > 0)
        down, across = first[0] + stride * down, first[1] + stride * across
        cells = np.append(sample.cells, (top + down) * width + part.left + across)
        sample = _Sample(cells, np.append(sample.people, stored[down, across]), stride)
        while len(sample.cells) > _SAMPLE_CELLS:
            sample = sample.thinned(2 * sample.stride, width)
    return surveys, sample


def _in_people(sample: _Sample, part: _Part) -> _Sample:
    """One cell's area stands for all, as samples are only compared."""
    grid = part.band.grid
    middle = grid.part(*(slice(count // 2, count // 2 + 1) for count in grid.shape))
    values = part.band.coding.decoded(sample.people)
    values = values * per_cell(np.ones((1, 1)), middle, part.unit).item()
    return _Sample(sample.cells[values > 0], values[values > 0], sample.stride)


def _sum_at(samples: list[_Sample], cells: np.ndarray) -> np.ndarray:
    return sum((sample.at(cells) for sample in samples), np.zeros(len(cells)))


def _names(parts: list[_Part]) -> str:
    return listing((part.band.source for part in parts), 4)


@dataclass(frozen=True)
class _Ground:
    """Parts that hold people in the same cells, and what is known of each."""

    samples: dict[_Part, _Sample]
    cohorts: dict[_Part, Cohort]
    rivals: dict[_Part, list[_Part]]

    def _held_in(self, whole: _Part, others: list[_Part]) -> float:
        """The people of the others in the cells of one part, as a share of its own."""
        own = self.samples[whole]
        return float(_sum_at([self.samples[one] for one in others], own.cells).sum()) / own.total

    def _one_cover(self, parts: list[_Part]) -> list[_Part]:
        """Of parts named by sex, age or area, those that count everybody once."""
        totals: dict[tuple[bool, ...], float] = {}
        for part in parts:
            kind = self.cohorts[part].divisions
            totals[kind] = totals.get(kind, 0) + self.samples[part].total
        kept: list[_Part] = []
        for part in sorted(
            parts,
            key=lambda one: (
                -totals[self.cohorts[one].divisions],
                self.cohorts[one].divisions,
                -self.samples[one].total,
            ),
        ):
            cohort = self.cohorts[part]
            clashes = [
                one
                for one in self.rivals[part]
                if one in kept
                and cohort != self.cohorts[one]
                and not cohort.apart_from(self.cohorts[one])
            ]
            if not clashes:
                kept.append(part)
            elif not self._within(part, clashes):
                raise InputError(
                    f"{part.band.source} and {_names(clashes)} seem to hold some of the same "
                    f"people, but not all. {_NAME_THEM}"
                )
        # Files of one cohort differ in something else, such as a population group, or are its sum.
        for whole in list(kept):
            alike = [one for one in self.rivals[whole] if self.cohorts[one] == self.cohorts[whole]]
            if whole in kept:
                inner = self._sum_of_others(whole, [one for one in alike if one in kept])
                kept = [one for one in kept if one not in inner]
        return kept

    def _within(self, part: _Part, others: list[_Part]) -> bool:
        ages = self.cohorts[part].ages
        spans = [self.cohorts[one].ages or (0, math.inf) for one in others]
        if ages and len(spans) == 1 and (ages[0] < spans[0][0] or ages[1] > spans[0][1]):
            return False
        return self._held_in(part, others) >= 1 - _SAME

    def _sum_of_others(self, whole: _Part, others: list[_Part]) -> list[_Part]:
        """The parts, two or more, that add up to this one cell by cell."""
        own = self.samples[whole]
        step = max(1, len(own.cells) // 2000)
        cells, wanted = own.cells[::step], own.people[::step]
        layers = {one: self.samples[one].at(cells) for one in others}
        fewest = 2 if len(others) <= _MOST_SUBSETS else len(others)
        for size in range(len(others), fewest - 1, -1):
            # Among many subsets one may come near by chance, so these must fit closely.
            slack = _SAME if size == len(others) else _EXACT
            for subset in combinations(others, size):
                if (
                    np.abs(sum(map(layers.__getitem__, subset)) - wanted).sum()
                    <= slack * wanted.sum()
                ):
                    return list(subset)
        return []

    def _parts_of(self, whole: _Part, kept: list[_Part]) -> list[_Part]:
        """Those of the kept parts that are within one whose name has no sex, age or area."""
        others = [one for one in self.rivals[whole] if one in kept]
        named = [one for one in others if any(self.cohorts[one].divisions)]
        if self.cohorts[whole].total:
            return [one for one in others if not self.cohorts[one].total]
        if (found := self._sum_of_others(whole, others)) or not named:
            return found
        share = self._held_in(whole, named)
        # One sex or one age that is as large as the file is its other half, or else its copy.
        alone = len({self.cohorts[one] for one in named}) == 1 and not self.cohorts[named[0]].area
        if share < 0.8 or (alone and share < 1.25):
            raise InputError(
                f"{whole.band.source} may be a total that holds the people of {_names(named)}, "
                f"or other people. {_NAME_THEM} {_HALVES}"
            )
        return named if share < 1.25 else []

    def _check_editions(self, first: _Part, second: _Part) -> None:
        own, other = self.cohorts[first], self.cohorts[second]
        marks = sorted(set(own.edition) ^ set(other.edition))
        # A total often has a year in its name that its parts lack.
        one_year = len(marks) == 1 and marks[0].isdigit() and own.divisions != other.divisions
        if marks and not one_year:
            raise InputError(
                f"{first.band.source} and {second.band.source} cover the same ground, and their "
                f"names differ in {listing(marks)}, so they are not parts to add up. {_NAME_THEM}"
            )

    def once_each(self) -> list[_Part]:
        """The parts to add up."""
        parts = list(self.samples)
        for first in parts:
            for second in self.rivals[first]:
                self._check_editions(first, second)
        plain = [one for one in parts if not any(self.cohorts[one].divisions)]
        kept = plain + self._one_cover([one for one in parts if one not in plain])
        for whole in sorted(plain, key=lambda one: -self.samples[one].total):
            if whole not in kept or not (inner := self._parts_of(whole, kept)):
                continue
            share = self._held_in(whole, inner)
            if abs(share - 1) > _SAME:
                warn(f"{_names(inner)} add up to {share:.0%} of {whole.band.source}.")
            # A total that covers only some of the ground gives way to its parts.
            if all(self._held_in(one, [whole]) >= 1 - _SAME for one in inner):
                kept = [one for one in kept if one not in inner]
            elif abs(share - 1) <= _SAME:
                kept.remove(whole)
            else:
                raise InputError(
                    f"{whole.band.source} seems to be a total, but has fewer people than "
                    f"{_names(inner)}. {_NAME_THEM}"
                )
        return [one for one in parts if one in kept]


def _rivals(samples: dict[_Part, _Sample]) -> np.ndarray:
    """For each pair, whether most of the people of either live in cells where the other has any."""
    parts = list(samples)
    same = np.zeros((len(parts), len(parts)), dtype=np.bool_)
    for (i, first), (j, second) in combinations(enumerate(parts), 2):
        if shared(first.window, second.window):
            for own, other in (
                (samples[first], samples[second]),
                (samples[second], samples[first]),
            ):
                same[i, j] |= own.people[other.at(own.cells) > 0].sum() > own.total / 2
    return same | same.T


@dataclass(frozen=True)
class Joined:
    """``repeats`` has, for a part, the earlier ones whose people it shows again where they meet."""

    grid: Grid
    parts: list[_Part]
    repeats: dict[_Part, list[_Part]]

    def read(self, tile: Tile) -> np.ndarray:
        total = np.full([span.stop - span.start for span in tile], np.nan)
        for part in self.parts:
            if (window := shared(tile, part.window)) is None:
                continue
            values = part.people(window)
            for earlier in self.repeats.get(part, ()):
                if seam := shared(window, earlier.window):
                    values[within(seam, window)][earlier.people(seam) > 0] = np.nan
            # A negative value stays one, so that a code for no data cannot hide in a sum.
            sums = total[within(window, tile)]
            coded = (values <= -1) & (values == values.round()) | (sums <= -1) & (
                sums == sums.round()
            )
            sums[...] = np.where(
                np.isnan(sums + values) | coded, np.fmin(sums, values), sums + values
            )
        return total


def _in_both(first: _Part, second: _Part, seam: Tile) -> tuple[float, float, float]:
    """Over the cells where both have people: those of each, and the sum of their differences."""
    sums, height = np.zeros(3), max(1, _STRIP_CELLS // (seam[1].stop - seam[1].start))
    for top in range(seam[0].start, seam[0].stop, height):
        strip = slice(top, min(top + height, seam[0].stop)), seam[1]
        own, other = first.people(strip), second.people(strip)
        both = (own > 0) & (other > 0)
        sums += own[both].sum(), other[both].sum(), np.abs(own - other)[both].sum()
    return sums[0], sums[1], sums[2]


def _repeats(
    parts: list[_Part], cohorts: dict[_Part, Cohort], rivals: dict[_Part, list[_Part]]
) -> dict[_Part, list[_Part]]:
    """Tiles with a common margin, and copies, hold the same values where they meet."""
    repeats: dict[_Part, list[_Part]] = {}
    added: dict[_Part, float] = {}
    for first, second in combinations(parts, 2):
        seam = shared(first.window, second.window)
        if seam is None or cohorts[first].apart_from(cohorts[second]):
            continue
        own, other, gap = _in_both(first, second, seam)
        names, same_ground = _names([first, second]), second in rivals[first]
        if gap > _SAME * other:
            added |= {
                first: max(own, added.get(first, 0)),
                second: max(other, added.get(second, 0)),
            }
        elif same_ground and gap > _EXACT * other:
            raise InputError(
                f"{names} are nearly alike, and could be one population twice or its two halves. "
                f"{_NAME_THEM} {_HALVES}"
            )
        elif other:
            repeats.setdefault(second, []).append(first)
            text = f"{people(other)} are also in {first.band.source}, and count once"
            say_read(second.band.source, text)
            if same_ground:
                warn(f"{second.band.source}: {text}.")
    if added:
        each = listing((f"{part.band.source}: {count:,.0f}" for part, count in added.items()), 4)
        warn(
            f"{counted(len(added), 'file')} have people in the same cells, who are added up to "
            f"{sum(added.values()):,.0f} ({each}). If they are the same people, give only one of "
            "these files."
        )
    return repeats


def _origin(grids: list[Grid]) -> Grid:
    """The cells to count from. Longitudes wrap around its middle, which tiles of Fiji need."""
    first = grids[0]
    west, east = min(grid.west for grid in grids), max(grid.bounds[2] for grid in grids)
    if not all(grid.in_degrees for grid in grids):
        return first
    near = [grid.offset_in(first) for grid in grids]
    if all(near) and np.ptp([offset[1] for offset in near if offset]) * first.cell_width < 180:
        return first
    left, right = (round((edge - first.west) / first.cell_width) for edge in (west, east))
    return first.part(slice(0, first.rows), slice(left, right))


def laid_out(bands: list[Band]) -> tuple[list[Placed], Grid]:
    origin, parts = _origin([band.grid for band in bands]), []
    for band in bands:
        if (offset := band.grid.offset_in(origin)) is None:
            raise InputError(
                f"{bands[0].source} and {band.source} do not have the same cells, so they are "
                f"not tiles or layers of one grid. {_NAME_THEM}"
            )
        parts.append(Placed(band, *offset))
    return spanned(parts, origin)


def _report_other_years(parts: list[_Part]) -> None:
    """Tiles share no ground, so only their names can show that they are of different dates."""
    dated = {years: part for part in parts if (years := years_in(part.band.source))}
    for first, second in combinations(dated, 2):
        if first - second and second - first:
            warn(
                f"{_names([dated[first], dated[second]])} are joined, though their names differ in "
                f"{listing(sorted(first ^ second))}. If those are years, give the files of one."
            )
            return


def join(grid: Grid, placed: list[Placed], meaning: Meaning, source: str) -> Joined:
    surveys, stored = zip(*(_surveyed(one, grid.columns) for one in placed), strict=True)
    bands = with_fills([one.band for one in placed], surveys, source)
    stride, samples = max(sample.stride for sample in stored), {}
    for one, band, sample in zip(placed, bands, stored, strict=True):
        part = _Part(band, one.top, one.left, meaning.unit_of(band))
        samples[part] = _in_people(sample.thinned(stride, grid.columns), part)
    parts, same = list(samples), _rivals(samples)
    rivals = {
        part: [parts[k] for k in np.flatnonzero(row)] for part, row in zip(parts, same, strict=True)
    }
    count, ground_of = connected_components(same)
    kept: list[_Part] = []
    cohorts: dict[_Part, Cohort] = {}
    for number in range(count):
        own = [parts[k] for k in np.flatnonzero(ground_of == number)]
        paths = [one.band.file.full_name for one in own]
        named = dict(zip(own, cohorts_of(paths), strict=True))
        cohorts |= named
        kept += _Ground({one: samples[one] for one in own}, named, rivals).once_each()
    if left_out := [part for part in parts if part not in kept]:
        warn(
            f"{counted(len(left_out), 'file')} left out, as the same people are in "
            f"{_names(kept)}: {listing((part.band.source for part in left_out), 40)}."
        )
    _report_other_years(kept)
    for part in kept:
        say_read(part.band.source, f"{part.band.reading}; {in_words(part.unit)}")
    return Joined(grid, kept, _repeats(kept, cohorts, rivals))
