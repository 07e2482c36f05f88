"""PC-Axis and JSON-stat: a figure for each combination of categories. Each becomes a row."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, product
from math import prod
from typing import Any

from geopop.io.tables.files.cells import Rows, check_cells
from geopop.io.tables.labels import parse_age, parse_sex, parse_year

_PX_STATEMENT = re.compile(r'([^=;]*+)=((?:"[^"]*+"|[^";])*+);')
_PX_TOKEN = re.compile(r'"[^"]*"|[^\s,;"]+')
_MULTIPLIERS = {0: "", 3: "thousands", 6: "millions"}


@dataclass
class _Cube:
    titles: list[str]
    figures: Iterable[Any]  # the last dimension changes fastest
    header: list[str] = field(default_factory=list)
    dimensions: list[list[tuple[str, ...]]] = field(default_factory=list)  # each category's cells

    def add(self, name: str, labels: list[str], codes: list[str], units: list[str]) -> None:
        """Codes help to match places. Beside years, sexes or ages they would only mislead."""
        columns = {name: labels}
        known = sum(bool(parse_year(one) or parse_sex(one) or parse_age(one)) for one in labels)
        if len(codes) == len(labels) and codes != labels and known <= len(labels) / 2:
            columns[f"{name} code"] = codes
        if len(set(units)) > 1:
            columns["unit"] = units
        elif any(units):
            self.titles.append(f"Unit: {units[0]}")
        self.header += columns
        self.dimensions.append(list(zip(*columns.values(), strict=True)))

    def cells(self) -> int:
        return prod(map(len, self.dimensions)) * (len(self.header) + 1)

    def rows(self) -> Rows:
        titles = [[title] for title in self.titles if title]
        pairs = zip(product(*self.dimensions), self.figures, strict=True)
        body = [[*chain(*categories), _number(figure)] for categories, figure in pairs]
        return [*titles, [*self.header, "value"], *body]


def _number(figure: Any) -> float | str:
    """Dots stand for a missing figure. Other text is left for the reader of numbers to judge."""
    try:
        return float(figure)
    except (TypeError, ValueError):
        return "" if figure is None or not figure.strip(".") else figure


def _px_keyed(tokens: Iterator[str], keys: list[list[str]], width: int) -> Iterator[str]:
    """With KEYS, each line starts with its categories, and lines of zeros are left out."""
    lines = {}
    while key := tuple(islice(tokens, len(keys))):
        lines[key] = list(islice(tokens, width))
    for key in product(*keys):
        yield from lines.pop(key, ["0"] * width)
    if lines:
        raise ValueError("keys that are no category")


def px_tables(text: str, source: str) -> dict[str, Rows]:
    """Keywords of other languages have theirs in brackets, and so are never looked up."""
    head, data = re.split(r"(?<=;)\s*DATA\s*=", text, maxsplit=1)
    statements = {key.strip(): value for key, value in _PX_STATEMENT.findall(head)}

    def texts(keyword: str, of: str | None = None) -> list[str]:
        value = statements.get(keyword if of is None else f'{keyword}("{of}")', "")
        # A long text goes on in the quotes of the next line, with no comma between.
        return re.findall('"([^"]*)"', re.sub(r'"\s*[\r\n]\s*"', "", value))

    stub, heading = texts("STUB"), texts("HEADING")
    labels = {name: texts("VALUES", name) or texts("TIMEVAL", name) for name in stub + heading}
    tokens: Iterator[str] = (token[0].strip('"') for token in _PX_TOKEN.finditer(data))
    if any(key.startswith("KEYS(") for key in statements):
        keys = [texts(statements[f'KEYS("{name}")'].strip(), name) for name in stub]
        tokens = _px_keyed(tokens, keys, prod(len(labels[name]) for name in heading))
    cube = _Cube(texts("TITLE"), (0 if token == "-" else token for token in tokens))
    if not (contents := texts("CONTVARIABLE")):
        cube.titles += [f"Unit: {unit.strip()}" for unit in texts("UNITS")]
    for name, values in labels.items():
        codes = [] if name in contents or texts("TIMEVAL", name) else texts("CODES", name)
        units = ["".join(texts("UNITS", value) or texts("UNITS")) for value in values]
        cube.add(name, values, codes, units if name in contents else [])
    check_cells(cube.cells(), source)
    return {"": cube.rows()}


def _json_unit(category: dict[str, Any], code: str) -> str:
    unit = (category.get("unit") or {}).get(code, {})
    power = unit.get("multiplier") or 0
    parts = unit.get("label") or unit.get("base"), _MULTIPLIERS.get(power, str(power))
    return ", ".join(filter(None, parts))


def _json_cube(dataset: dict[str, Any]) -> _Cube:
    layout = dataset if "size" in dataset else dataset["dimension"]  # version 2, or 1
    roles, values = layout.get("role") or {}, dataset["value"]
    places = roles.get("geo") or set(layout["id"]).difference(*filter(None, roles.values()))
    cube = _Cube([dataset.get("label") or dataset.get("title", "")], values)
    for name in layout["id"]:
        dimension = dataset["dimension"][name]
        category = dimension["category"]
        index = category.get("index") or list(category["label"])
        codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
        labels = [str(category.get("label", {}).get(code, code)) for code in codes]
        units = [_json_unit(category, code) for code in codes]
        cube.add(dimension.get("label") or name, labels, codes if name in places else [], units)
    sizes = [int(size) for size in layout["size"]]
    if sizes != list(map(len, cube.dimensions)):
        raise ValueError("a size that is not the number of categories")
    if isinstance(values, dict):  # by position, without the missing
        cube.figures = (values.get(str(position)) for position in range(prod(sizes)))
    return cube


def json_stat_tables(text: str, source: str) -> dict[str, Rows]:
    """One dataset, or the several of a bundle."""
    top = json.loads(text)
    parts = {"": top} if "dimension" in top else top
    datasets = {name: part for name, part in parts.items() if isinstance(part, dict)}
    cubes = {name: _json_cube(dataset) for name, dataset in datasets.items()}
    check_cells(sum(cube.cells() for cube in cubes.values()), source)
    return {name: cube.rows() for name, cube in cubes.items()}
