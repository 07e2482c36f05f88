"""What each row of an urban table is for: the whole study, one of its zones, or somewhere else."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geopop.errors import counted, listing, warn
from geopop.inputs.matching import AND, words
from geopop.inputs.zones.keys import find_join
from geopop.io.tables.labels import is_total
from geopop.io.tables.table import Table
from geopop.io.tables.urban.countries import Area, country_columns, own_country
from geopop.messages import lacking

_MOSTLY = 0.8  # of a column's labels are zones, so it is no list of the world's countries


@dataclass(frozen=True)
class Places:
    zones: np.ndarray  # by row: a zone's label, empty for the whole study, None for elsewhere
    said: list[str]
    columns: list[str]  # those that told
    country: str = ""  # if the figures are one country's, and are taken for the whole study


def _lists_zones(labels: pd.Series, area: Area) -> bool:
    found = [area.keys.names_exactly(label) for label in labels.unique() if not is_total(label)]
    return len(found) > 1 and sum(found) >= _MOSTLY * len(found)


def find_places(
    table: Table, columns: list[str], area: Area, lines: pd.Series, divided: bool
) -> Places:
    """``lines`` are the rows with figures; ``divided`` says that they are of several places."""
    source, size = table.source, len(table.cells)
    labels = pd.DataFrame({name: table.text(name).to_numpy() for name in columns}, range(size))
    labels = labels.iloc[np.unique(lines)]
    texts = [name for name in columns if not table.has_figures(name)]
    by_zone = any(_lists_zones(labels[name], area) for name in texts)
    countries = {} if by_zone else country_columns(labels)
    zones, said, country = pd.Series("", labels.index, dtype=object), [], ""
    if countries:
        of_rows = next(iter(countries.values()))
        shown = labels[max(countries, key=lambda name: labels[name].str.len().sum())]
        who, named = area.named
        own = of_rows.map({code: label for label, code in named.items() if code})
        if len(named) > 1:  # the zones may spell a country as the table does, and not as GeoNames
            own = own.where(
                own.notna(), shown[(of_rows != "") & shown.map(area.keys.names_exactly)]
            )
        if len(named) > 1 and (own.nunique() > 1 or (own.notna().any() and all(named.values()))):
            zones = own.dropna()
            taken = listing(shown[zones.index].unique())
            said.append(f"the rows of {taken}, each for its own zones by {who}")
        elif shown.nunique() == 1:
            country = of_rows.iloc[0]
            said.append(f"the rows of {shown.iloc[0]!r}")
        else:
            country, why = own_country(area, of_rows, shown, source)
            zones = zones[of_rows == country]
            said.append(f"the rows of {listing(shown[zones.index].unique())}, as {why}")
        labels = labels.loc[zones.index]
        divided = bool((labels.groupby(of_rows).nunique() > 1).any(axis=None))

    # Where there is one place, its serial number or footnote might fit a zone by chance.
    names = [name for name in texts if not countries or labels[name].str.len().max() > 2]
    offered = {
        name: labels[name]
        for name in columns
        if name not in countries and (divided or name in names)
    }
    with lacking("columns"):
        join = find_join(offered, area.keys, source) if offered else None
    stated = next((name for name in offered if words(name) == ("zone",)), None)
    told = list(countries)
    if join or (stated and not labels[stated].map(is_total).all()):
        zones, heading = (join.labels, join.column) if join else (labels[stated], str(stated))
        sums = [one for one in zones.unique() if is_total(one) and not area.keys.knows(one)]
        if sums:
            said.append(f"not the sums {listing(sums, 3)}")
        if blank := list(table.cells.index[zones.index[zones == ""]]):
            warn(f"{source}: {heading!r} is empty in row {listing(blank)}, so it is left out.")
        zones, country, told = zones[~zones.isin([*sums, ""])], "", told + heading.split(AND)
        said.append(f"{counted(zones.nunique(), 'place')} from {heading!r}")
    elif (zones == "").all():
        said.append("for the whole area")
    return Places(zones.reindex(range(size)).to_numpy(object), said, told, country)
