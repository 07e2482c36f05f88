"""The few things that could change a decision, found from a run's figures, in a planner's words.

Each has a warning too, which names the files and the cure, at the foot of the report.
"""

from collections.abc import Iterator, Sequence

import geopandas as gpd
import numpy as np
import shapely

from geopop.compute import chunks
from geopop.compute.tally import sums_by
from geopop.downscaling.plan import Plan
from geopop.errors import Log, logging_to
from geopop.inputs.base_fit import FASTEST_FALL, FASTEST_RISE, FEWEST_PEOPLE, Gap
from geopop.messages import Message
from geopop.presentation.report.atlas import Setting
from geopop.presentation.report.wording import about, in_turn, percent
from geopop.summaries.exposure.tally import Tally

_MATERIAL, _LARGE_GAP = 0.02, 0.05  # of the people
_FAR_LARGER = 2  # times the people
_MOSTLY_ON_MAP, _MOSTLY_WITH_DATA = 0.8, 0.6  # of the land
_PARTIAL = 0.1  # of the people; a map of the whole may fall short of a table by less
_SAME, _MUCH_EVEN = 1e-3, 0.25


def is_even(base: np.ndarray) -> bool:
    """Whether many live in a cell just like the next, as when a coarse source has been spread."""

    def in_tile(own: np.ndarray) -> tuple[float, float]:
        west, east = own[:, :-1], own[:, 1:]
        return west[np.abs(west - east) <= _SAME * west].sum(), np.nansum(own)

    even, everyone = chunks.summed(in_tile, base)
    return bool(even > _MUCH_EVEN * everyone)


def _in_table(plan: Plan, by_zone: np.ndarray) -> float | None:
    """The table's people in the base year, if it can tell."""
    gap = Gap(by_zone, plan.totals.near_base, plan.base_year, plan.zone_labels, "", "")
    known = gap.figures(carry_back=False)
    return None if known is None else float(np.where(known[0] >= 0, known[0], by_zone).sum())


def unchecked(plan: Plan, by_zone: np.ndarray) -> str:
    """For the small print."""
    following = len(plan.off_map.following)
    if plan.people_fitted or following == len(by_zone) or _in_table(plan, by_zone) is not None:
        return ""
    where = ", in the zones that it holds whole" if following else ""
    return (
        f" The figures for {plan.base_year} are the population map's own, so any gap between it "
        f"and the totals is counted as change{where}."
    )


def _gap(plan: Plan, by_zone: np.ndarray) -> Iterator[str]:
    year, used = plan.base_year, by_zone.sum()
    mapped, table = used - plan.people_fitted, used
    then = (
        "The map was scaled to agree, so the gap is not counted as growth; but local figures are "
        "only as good as the map."
    )
    if not plan.people_fitted:
        table = _in_table(plan, by_zone) or used
        then = "The two were not made to agree, so that gap is counted here as change."
    if abs(table - mapped) > (_LARGE_GAP if plan.people_fitted else _MATERIAL) * mapped > 0:
        yield (
            f"The sources disagree about {year}. The population map has {about(mapped)} people, "
            f"and the table of totals implies {about(table)}, or {percent(table / mapped - 1)} "
            f"{'more' if table > mapped else 'fewer'}. {then}"
        )
    # If the table finds nobody missing, those outside the zones are the neighbours. So they are
    # if the raster is of a far larger region.
    left_out = plan.people_read - mapped
    confirmed = plan.people_fitted and plan.people_fitted < _MATERIAL * mapped
    if _MATERIAL * plan.people_read < left_out < _FAR_LARGER * mapped and not confirmed:
        yield (
            f"{about(left_out)} people on the population map, or "
            f"{percent(left_out / plan.people_read)}, live outside the boundaries and are left "
            "out. That is right only if they belong to neighbouring places."
        )


def _rates(plan: Plan, by_zone: np.ndarray) -> Iterator[str]:
    totals = plan.totals
    course = np.vstack([by_zone, totals.people[totals.scenarios.index(totals.opening_scenario)]])
    before, after = course[:-1], course[1:]
    spans = np.diff([plan.base_year, *totals.years]).clip(min=1)[:, None]
    yearly = np.divide(after, before, np.ones_like(after), where=before > 0) ** (1 / spans) - 1
    odd = (yearly != yearly.clip(FASTEST_FALL, FASTEST_RISE)) & (
        np.abs(after - before) >= FEWEST_PEOPLE
    )
    if len(zones := np.flatnonzero(odd.any(axis=0))):
        worst = yearly[np.abs(yearly * odd).argmax(axis=0), np.arange(len(by_zone))]
        told = [
            f"{plan.zone_labels[k]} ({'up' if worst[k] > 0 else 'down'} {percent(worst[k])} a year)"
            for k in zones[np.argsort(-np.abs(after - before)[:, zones].max(axis=0))]
        ]
        yield (
            f"Change is too fast to believe in {in_turn(told)}. More likely the sources disagree, "
            "or a boundary has moved."
        )
    if len(empty := np.flatnonzero((by_zone == 0) & (course[-1] >= FEWEST_PEOPLE))):
        yield (
            f"The population map has nobody in {in_turn([plan.zone_labels[k] for k in empty])}, "
            f"so it cannot show where {about(course[-1, empty].sum())} people there will live."
        )


def _share_off_map(plan: Plan) -> float:
    totals, off = plan.totals, plan.off_map.people
    mapped = totals.people[totals.scenarios.index(totals.opening_scenario), -1].sum()
    return float(off / max(off + mapped, 1))


def zone_names(plan: Plan) -> list[str]:
    """So that the figures for a part of a zone are not read as the whole's."""
    parts = set(plan.off_map.following if _share_off_map(plan) > _PARTIAL else ())
    return [f"part of {name}" if name in parts else name for name in plan.zone_labels]


def _off_map(plan: Plan) -> Iterator[str]:
    off, share, said = plan.off_map, _share_off_map(plan), []
    if off.following:
        said.append(
            f"The figures for {in_turn(off.following)} are only for the people on the map, who are "
            "taken to change at the rate of their whole zone. They are not the zones' own totals."
        )
    if off.left_out:
        said.append(f"The population map does not reach {in_turn(off.left_out)}.")
    if said and share > 0:
        said.append(
            f"So {about(off.people)} of the people projected for {plan.totals.years[-1]}, or "
            f"{percent(share)}, are in no figure here."
        )
    if off.following or share > _MATERIAL:
        yield " ".join(said)


def _land(plan: Plan, by_zone: np.ndarray, outlines: gpd.GeoDataFrame) -> Iterator[str]:
    landscape, shapes = plan.landscape, outlines.geometry.to_numpy()
    grid, index = landscape.grid, landscape.zone_index
    zones = np.array(
        [*map({code: k for k, code in enumerate(landscape.codes)}.get, outlines["zone"])], dtype=int
    )
    on_map = shapely.area(
        shapely.intersection(shapely.make_valid(shapes), shapely.box(*grid.bounds))
    )
    cut = on_map < _MOSTLY_ON_MAP * shapely.area(shapes)
    cut &= ~outlines["name"].isin(plan.off_map.following).to_numpy(dtype=np.bool_)
    if by_zone[zones[cut]].sum() > _MATERIAL * by_zone.sum():
        shares = on_map[cut] / shapely.area(shapes[cut])
        told = [
            f"{percent(share)} of the land of {name}"
            for share, name in zip(shares, outlines["name"][cut], strict=True)
        ]
        yield (
            f"The population map covers only {in_turn(told)}. Everyone who is counted there is "
            "placed in that part."
        )
    known = sums_by(index, index > 0, len(by_zone) + 1).sum() * grid.cell_width * grid.cell_height
    grows = (plan.totals.people > by_zone).any()
    if grows and known < _MOSTLY_WITH_DATA * on_map.sum():
        yield (
            f"The population map is blank over {percent(1 - known / on_map.sum())} of the area. "
            "Nobody can settle there in this projection, so towns may be shown denser, and "
            "spreading less, than they will."
        )


def of_projection(
    plan: Plan,
    by_zone: np.ndarray,
    outlines: gpd.GeoDataFrame,
    warnings: Sequence[Message],
    as_rural: float,
) -> list[str]:
    """``as_rural`` is the share of the people who live in cities that an urban table leaves out."""
    # The options that warnings offer say what the run decided by itself, or doubted.
    offered = {option.name for one in warnings for option in one.options}
    rates = list(_rates(plan, by_zone))
    found = [*_off_map(plan), *_gap(plan, by_zone), *rates, *_land(plan, by_zone, outlines)]
    if as_rural:
        found.append(
            f"The official urban share is so low that {percent(as_rural)} of the people live in "
            "cities that it counts as rural. Those cities are given the countryside's growth, so "
            "do not rely on the growth of single places, or compare them."
        )
    if is_even(plan.landscape.base):
        found.append(
            "People are spread evenly over wide areas, as the sources do not show where in them "
            "they live. Do not rely on figures for settlements, for parts of those areas, or for "
            "exposure."
        )
    # If the table has a figure for the base year, a wrong unit shows as a gap, or is fitted away.
    if "density" in offered and not rates and unchecked(plan, by_zone):
        found.append(
            "A source may have been read in the wrong unit. If so, the figures for "
            f"{plan.base_year} or the totals are wrong, and so is all change. Have the notes at "
            "the end checked."
        )
    return found


def of_places(setting: Setting, tallies: Sequence[Tally]) -> Iterator[str]:
    """About the areas, and the hazards."""
    if (areas := setting.areas) is not None:
        everyone = sums_by(setting.zone_index, setting.base, len(setting.zone_labels) + 1).sum()
        if areas.overlap:
            yield "Some areas overlap, so their figures must not be added up."
        if (outside := areas.units.sums(setting.base)[0]) > _MATERIAL * everyone:
            yield (
                f"{about(outside)} people, or {percent(outside / everyone)}, live in none of the "
                "areas. They count in the overall figures only."
            )
    for tally in tallies:
        footprint, table = tally.footprint, tally.table("zones")
        last = table.drop_duplicates("zone", keep="last")
        if (share := last["unknown"].sum() / (tally.everyone[-1] or 1)) > _MATERIAL:
            yield (
                f"The map of “{footprint.title}” has no data where {percent(share)} of the people "
                "live. They are not counted as exposed, which is right only if a blank on that "
                "map means no hazard."
            )
        with logging_to(Log()) as log:
            footprint.hazard.check(footprint.cover)
        if log.warnings:
            yield (
                f"The map of “{footprint.title}” may not hold the values or levels that were "
                "meant. Have the notes at the end checked before its figures are used."
            )
