import pytest

from geopop.errors import Log, logging_to
from geopop.inputs.totals.joining import match_totals
from geopop.io.tables.totals import read_totals


@pytest.fixture
def study(tmp_path):
    """People by zone in 2030, as a run gets them; by scenario first, if there are several."""

    def study(content, zones, **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "totals.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = {"years": 2030} | options
        with logging_to(Log()) as log:
            table = read_totals(path, zones, base_year=2020, by_age_sex=True, **options)
            stated = [options.get(name) for name in ("zone_id", "years", "lookup", "zones_where")]
            loaded, study.totals = match_totals(zones, table, 2020, *stated)
        study.told, study.read = "\n".join(map(str, log.warnings)), "\n".join(log.readings)
        people = study.totals.people[:, study.totals.years.index(2030)].round(6).tolist()
        found = [dict(zip(loaded.codes, own, strict=True)) for own in people]
        return (
            found[0] if len(found) == 1 else dict(zip(study.totals.scenarios, found, strict=True))
        )

    return study
