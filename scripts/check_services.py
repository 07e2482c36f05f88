"""Check that WorldPop, geoBoundaries and the UN still serve what `geopop init --country` needs.

    python scripts/check_services.py [COUNTRY ...] [--mirror FOLDER_OR_URL]

It downloads about 50 MB into a cache that it then removes, and puts each file through geopop's own
checks. The status is 1 if any fails.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterator

from geopop.errors import InputError
from geopop.inputs.countries import Country, find_country
from geopop.io.open_data import geoboundaries, united_nations, worldpop
from geopop.io.open_data.store import Store

YEARS = [2025, 2030, 2040, 2050]
# Small ones: an ordinary country, one without an ISO code, and one whose boundaries start at ADM2.
COUNTRIES = ["Barbados", "Kosovo", "Puerto Rico"]


def checks(store: Store, country: Country) -> Iterator[tuple[str, Callable[[], object]]]:
    medium = {}

    def totals() -> None:
        table = united_nations.fetch_totals(store, country, YEARS)
        medium["people"] = table.query("scenario == 'medium'").set_index("year")["population"]

    def raster(metres: int) -> None:
        expected = medium["people"][YEARS[0]] if medium else None
        worldpop.fetch_raster(store, country, YEARS[0], metres, expected)

    yield "totals", totals
    if medium:
        yield "ages", lambda: united_nations.fetch_ages(store, country, YEARS, medium["people"])
    yield "urban share", lambda: united_nations.fetch_urban(store, country, YEARS)
    yield "raster at 1 km", lambda: raster(worldpop.COARSE)
    yield "raster at 100 m", lambda: raster(worldpop.FINE)
    yield "boundaries", lambda: geoboundaries.fetch_boundaries(store, country)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("countries", nargs="*", default=COUNTRIES, metavar="COUNTRY")
    parser.add_argument("--mirror", metavar="FOLDER_OR_URL", help="check this in their place")
    given, status = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as cache:
        os.environ["GEOPOP_CACHE"] = cache
        try:
            store = Store(given.mirror, lambda text: None)
            countries = [find_country(name) for name in given.countries]
        except InputError as error:
            parser.error(str(error))
        for country in countries:
            for what, check in checks(store, country):
                try:
                    check()
                    print(f"ok      {country.name}: {what}", flush=True)
                except InputError as error:
                    print(f"FAILED  {country.name}: {what}: {error}", flush=True)
                    status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
