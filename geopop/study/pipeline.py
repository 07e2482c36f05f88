"""The one way from a study's settings to its folder, for ``downscale``, ``run`` and ``demo``."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from geopop.downscaling.plan import Plan, make_plan
from geopop.errors import await_use, warn_unused
from geopop.evaluation.validation import validate_plan
from geopop.inputs.countries import Country, find_country
from geopop.inputs.totals.joining import match_totals
from geopop.inputs.zones import nation
from geopop.io.paths import PathLike, existing
from geopop.io.writing.staging import reserved
from geopop.study.cluster import at_scale
from geopop.study.progress import Run, quietly
from geopop.study.reading.country import Reader, read_for_country
from geopop.study.reading.land import MaskToBuild, read_mask, read_types
from geopop.study.reading.method import read_method
from geopop.study.reading.population import read_people
from geopop.study.reading.projection import read_projection
from geopop.study.reading.results import (
    find_settlements,
    lay_hazards,
    read_areas,
    read_hazard,
    read_settlements,
)
from geopop.study.reading.totals import TotalsRead, drafting_lookup, read_table
from geopop.study.reading.urban import read_urban_table
from geopop.study.reading.zones import read_zones
from geopop.study.request import Request
from geopop.study.results.folder import Contents, Results, write_results
from geopop.study.settings.flag import Part, Typed
from geopop.study.settings.study import FLAGS, HAS_CRS, Study
from geopop.study.settings.totals import Projection, Totals
from geopop.summaries.settlements import Catchments

Section = TypeVar("Section", bound=Part)
Data = TypeVar("Data")
_SUBJECTS = {
    "downscale": "method",
    "previous": "earlier grid",
    "validation": "later count",
    "urban": "urban share",
    "output": "areas, if any",
}


class Inputs:
    """Everything that a study names, read as far as it can be. What could not be is None."""

    def __init__(self, study: Study, request: Request, run: Run) -> None:
        self.study, self.request, self.run = study, request, run
        shared, crs, read = study.heading, study.heading.assume_crs, self._read
        if crs is not None:
            await_use("assume_crs", HAS_CRS)
        self.zone_id = study.zones.zone_id if study.zones else None
        self.base_year = study.base.year if study.base else None

        self.country: Country | None = None
        with request.checking():
            self.country = None if shared.country is None else find_country(shared.country)
        self.boundaries = read("zones", study.zones, lambda own: read_zones(own, crs, self.country))
        self.base = read("base", study.base, lambda own: read_people(own, shared, run, None))
        self.zones = self.boundaries
        self.totals = read("totals", study.totals, self._table) or read(
            "projection", study.projection, self._projection
        )
        self.previous = read(
            "previous", study.previous, lambda own: read_people(own, shared, run, self.base)
        )
        self.observed = read(
            "validation", study.validation, lambda own: read_people(own, shared, run, self.base)
        )
        self.mask = read("mask", study.mask, lambda own: read_mask(own, crs, run.step))
        self.types = read("types", study.types, lambda own: read_types(own, crs))
        self.settlements = read(
            "settlements", study.settlements, lambda own: read_settlements(own, crs)
        )
        self.method = read("downscale", study.downscale, lambda own: read_method(own, crs))
        self.urban = read(
            "urban",
            study.urban,
            lambda own: read_urban_table(own, self.zones, self.zone_id, self.totals, self.base),
        )
        self.areas = read("output", study.output, lambda own: read_areas(own, crs))
        hazards = [read("hazard", one, lambda own: read_hazard(own, crs)) for one in study.hazard]
        self.hazards = [one for one in hazards if one is not None]

        self._record("hazard", [path for one in self.hazards for path in one.files])
        self._record("projection", self.totals.files if self.totals else [])
        self._record("mask", self.mask.files if isinstance(self.mask, MaskToBuild) else [])

    def _read(
        self, name: str, section: Section | None, reader: Callable[[Section], Data]
    ) -> Data | None:
        if section is not None and self.request.has_files(name, section):
            self.run.step(f"Reading the {_SUBJECTS.get(name, name)}")
            with self.request.checking(name):
                return reader(section)
        return None

    def _table(self, section: Totals) -> TotalsRead:
        return self._totals(
            lambda zones, zone_id: read_table(section, zones, zone_id, self.base_year, self.base)
        )

    def _projection(self, section: Projection) -> TotalsRead:
        projected = read_projection(section, self.base_year)
        return self._totals(lambda *_: projected)

    def _totals(self, reader: Reader) -> TotalsRead:
        """If they are a country's, that country becomes the one zone."""
        given, zone_id = self.boundaries, None if self.boundaries is None else self.zone_id
        totals, country = read_for_country(reader, given, zone_id, self.country, self.run.log)
        if country is not None:
            self.zones, self.zone_id = None, nation.CODE
            if given is not None:
                self.zones = nation.dissolved(country, given, self.base)
            elif self.base is not None and not self.request.problems:
                self.zones, self.base = nation.from_raster(country, self.base)
        return totals

    def _record(self, name: str, files: list[Path]) -> None:
        self.request.files |= {f"{name}.{k}": path for k, path in enumerate(files, 1)}

    def plan(self) -> Plan | None:
        """The plan; or, if an input is lacking, a check of the totals against the zones."""
        study, zones, totals = self.study, self.zones, self.totals
        if zones is None or totals is None:
            return None
        no_previous = study.previous is not None and self.previous is None
        if study.base is None or self.base is None or self.method is None or no_previous:
            match_totals(
                zones, totals.table, self.base_year or 0, self.zone_id, totals.years, totals.lookup
            )
            return None
        method = study.downscale.method
        if method in ("proportional", "csg") and study.settlements.interval is None:
            warn_unused(f"the method is {method}", model=study.downscale.model)
        self.run.step("Laying the zones on the grid")
        return make_plan(
            self.base,
            zones,
            totals.table,
            base_year=study.base.year,
            zone_id=self.zone_id,
            years=totals.years,
            lookup=totals.lookup,
            types=self.types,
            mask=self.mask,
            previous=self.previous,
            previous_year=study.previous.year if study.previous else None,
            fit_base=study.base.fit_base,
            nodata_is_empty=study.base.nodata_is_empty,
            age_groups=study.output.age_groups,
            urban=self.urban,
            **self.method,
        )


def _prepare(study: Study, request: Request, run: Run) -> tuple[Plan, Catchments, Contents]:
    """The inputs, which may be far larger than the grid, are let go once this returns."""
    inputs = Inputs(study, request, run)
    plan = settlements = validation = None
    with request.checking(), drafting_lookup(study.output.folder):
        plan = inputs.plan()
    if plan is not None:
        run.step("Finding the cells of each settlement")
        with request.checking("settlements"):
            settlements = find_settlements(study.settlements, inputs.settlements, plan)
    if plan is not None and study.validation and inputs.observed is not None:
        with request.checking("validation"):
            validation = validate_plan(
                plan, inputs.observed, study.validation.year, study.validation.scenario
            )
    hazards = []
    if plan is not None and inputs.hazards:
        run.step("Laying the hazards on the grid")
        with request.checking("hazard"):
            hazards = lay_hazards(inputs.hazards, plan)
    if request.problems or plan is None or settlements is None:
        raise request.refusal()
    contents = Contents(
        study,
        mask=inputs.mask.built if isinstance(inputs.mask, MaskToBuild) else None,
        validation=validation,
        hazards=hazards,
        areas=inputs.areas,
        tables=inputs.totals.tables if inputs.totals else {},
    )
    return plan, settlements, contents


def run_study(project_file: PathLike | None, typed: Typed, run: Run) -> Results:
    """A project file, flags, or both."""
    file = None if project_file is None else existing(project_file)
    if file is not None and file.is_dir():
        file = existing(file / "project.toml")
    request = Request(typed, file)
    run.spelling = request.spelling
    study = request.study()
    folder = study.output.folder
    with reserved(folder), at_scale(folder, study.heading.scheduler):
        plan, settlements, contents = _prepare(study, request, run)
        parameters = request.parameters(study) | plan.parameters
        return write_results(plan, settlements, request.files, parameters, contents, run)


def run(project_file: PathLike, *, out: PathLike | None = None) -> Results:
    """Run a project file: base grid, mask, types, projection, downscaling, settlements, validation.

    Every input is checked first, and one `InputError` lists all the problems.

    Parameters
    ----------
    project_file
        The TOML file, or the folder of a ``project.toml``. ``geopop init`` writes one.
    out
        The folder to write, instead of the one that the project names.

    Returns
    -------
    Results
        ``folder`` is where the files are; ``zones`` and ``settlements`` are its two tables.
    """
    with quietly() as silent:
        return run_study(
            project_file, Typed(FLAGS, {} if out is None else {"out": str(out)}), silent
        )
