"""QGIS styles and projects, written as XML without QGIS."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from geopop.grids.crs import load_crs
from geopop.grids.grid import Grid
from geopop.presentation.scales import BORDER, GROUND, Scale

_VERSION = "3.22.0"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
Style = list[Element]


def _node(parent: Element | None, tag: str, text: Any = None, /, **attributes: Any) -> Element:
    clean = {name.rstrip("_"): _NOT_XML.sub(" ", str(value)) for name, value in attributes.items()}
    node = Element(tag, clean) if parent is None else SubElement(parent, tag, clean)
    node.text = None if text is None else _NOT_XML.sub(" ", str(text))
    return node


def _xml(root: Element) -> str:
    indent(root)
    return tostring(root, "unicode") + "\n"


def _rgba(colour: str | None, alpha: int = 255) -> str:
    return ",".join(map(str, (*bytes.fromhex((colour or "#ffffff")[1:]), alpha if colour else 0)))


def raster_style(scale: Scale) -> Style:
    pipe = _node(None, "pipe")
    span = {"classificationMin": scale.breaks[0], "classificationMax": scale.breaks[-1]}
    renderer = _node(
        pipe, "rasterrenderer", type="singlebandpseudocolor", band=1, opacity=1, **span
    )
    shader = _node(_node(renderer, "rastershader"), "colorrampshader", colorRampType="DISCRETE")
    shader.attrib |= {"classificationMode": "2", "clip": "0"}
    for limit, colour, label in zip(
        (*scale.breaks, "inf"), scale.colours, scale.labels, strict=True
    ):
        shade = {"color": colour or "#ffffff", "alpha": 255 if colour else 0}
        _node(shader, "item", value=limit, label=label, **shade)
    _node(shader, "rampLegendSettings", useContinuousLegend=0)
    return [pipe]


def code_style(names: Sequence[str]) -> Style:
    """A pale colour for each of the values 1, 2 and so on."""
    colours = "8dd3c7 ffffb3 bebada fb8072 80b1d3 fdb462 b3de69 fccde5 d9d9d9 bc80bd ccebc5".split()
    pipe = _node(None, "pipe")
    palette = _node(
        _node(pipe, "rasterrenderer", type="paletted", band=1, opacity=1), "colorPalette"
    )
    for value, name in enumerate(names, 1):
        colour = f"#{colours[value % len(colours)]}"
        _node(palette, "paletteEntry", value=value, label=name, color=colour, alpha=255)
    return [pipe]


def _symbol(parent: Element, name: int, geometry: str, fill: str, line: str, width: float) -> None:
    kind, drawing, colours = {
        "Point": ("marker", "SimpleMarker", {"color": fill, "outline_color": line, "size": 2.4}),
        "Line": ("line", "SimpleLine", {"line_color": fill, "line_width": 0.6}),
        "Polygon": ("fill", "SimpleFill", {"color": fill, "outline_color": line}),
    }[geometry]
    layer = _node(
        _node(parent, "symbol", name=name, type=kind, alpha=1), "layer", class_=drawing, enabled=1
    )
    options = _node(layer, "Option", type="Map")
    for key, value in {**colours, "outline_width": width}.items():  # type: ignore[dict-item]
        _node(options, "Option", name=key, value=value, type="QString")


def outline_style(*, filled: bool) -> Style:
    renderer = _node(None, "renderer-v2", type="singleSymbol")
    fill, line = (GROUND, None) if filled else (None, BORDER)
    _symbol(_node(renderer, "symbols"), 0, "Polygon", _rgba(fill), _rgba(line), 0.15)
    return [renderer]


def city_style() -> Style:
    renderer = _node(None, "renderer-v2", type="singleSymbol")
    _symbol(_node(renderer, "symbols"), 0, "Polygon", _rgba(None), _rgba("#1d1d1f"), 0.35)
    return [renderer, _node(None, "previewExpression", '"name"')]


def graduated_style(column: str, scale: Scale, geometry: str) -> Style:
    renderer = _node(None, "renderer-v2", type="graduatedSymbol", graduatedMethod="GraduatedColor")
    renderer.set("attr", f'coalesce("{column}", 0)')
    ranges, symbols = _node(renderer, "ranges"), _node(renderer, "symbols")
    limits = (-1e15, *scale.breaks, 1e15)
    for k, (colour, label) in enumerate(zip(scale.colours, scale.labels, strict=True)):
        _node(
            ranges,
            "range",
            lower=limits[k],
            upper=limits[k + 1],
            symbol=k,
            label=label,
            render="true",
        )
        _symbol(symbols, k, geometry, _rgba(colour or "#e8e8e8"), _rgba("#333333"), 0.1)
    return [renderer, _node(None, "previewExpression", '"name"')]


def name_style(least: float) -> Style:
    """The names of the settlements with at least so many people, as plain text, and no shapes."""
    labeling = _node(None, "labeling", type="simple")
    settings = _node(labeling, "settings")
    # A number in place of a name tells a reader nothing.
    named = """NOT regexp_match("name", '^(Cluster|Settlement) [0-9]+$')"""
    chosen = f'if("base_population" >= {least!r} AND "settlement" > 0 AND {named}, "name", NULL)'
    text = _node(settings, "text-style", fieldName=chosen, isExpression=1, allowHtml=0, fontSize=9)
    text.attrib |= {
        "textColor": _rgba("#1d1d1f"),
        "textOpacity": "1",
        "fontWeight": "-1",  # the normal weight, which is 50 in Qt 5 and 400 in Qt 6
        "fontSizeUnit": "Point",
    }
    _node(
        text,
        "text-buffer",
        bufferDraw=1,
        bufferSize=0.8,
        bufferColor=_rgba("#ffffff"),
        bufferOpacity=1,
    )
    _node(settings, "placement", placement=0, dist=2.5, centroidWhole=1)
    _node(settings, "rendering", drawLabels=1, obstacle=0)
    return [_node(None, "renderer-v2", type="nullSymbol"), labeling]


def qml(style: Style) -> str:
    """A style file, which QGIS applies to the data file of the same name."""
    root = _node(None, "qgis", version=_VERSION, styleCategories="Symbology|Labeling")
    root.extend(style)
    return _xml(root)


@dataclass(frozen=True)
class Layer:
    name: str
    file: str
    style: Style
    visible: bool = False
    geometry: str | None = None  # None for a raster
    wkt: str | None = None  # if not the project's


@dataclass(frozen=True)
class Group:
    name: str
    layers: list[Layer] = field(default_factory=list)


def _crs(parent: Element, tag: str, wkt: str) -> None:
    crs, node = load_crs(wkt), _node(_node(parent, tag), "spatialrefsys")
    _node(node, "wkt", crs.to_wkt())
    # Only a code that the CRS carries: searching for one takes a tenth of a second.
    known = crs.to_json_dict().get("id")
    _node(node, "authid", f"{known['authority']}:{known['code']}" if known else "")
    _node(node, "description", crs.name)


def _add_layer(layer: Layer, tree: Element, layers: Element, wkt: str) -> None:
    key, provider = f"layer_{len(layers) + 1:05}_geopop", "ogr" if layer.geometry else "gdal"
    source = f"./{layer.file}"
    checked = "Qt::Checked" if layer.visible else "Qt::Unchecked"
    about = {"id": key, "name": layer.name, "source": source, "providerKey": provider}
    _node(tree, "layer-tree-layer", checked=checked, expanded=int(layer.visible), **about)
    node = _node(layers, "maplayer", type="vector" if layer.geometry else "raster")
    if layer.geometry:
        labelled = any(part.tag == "labeling" for part in layer.style)
        node.attrib |= {"geometry": layer.geometry, "labelsEnabled": str(int(labelled))}
    for tag, text in (("id", key), ("datasource", source), ("layername", layer.name)):
        _node(node, tag, text)
    _crs(node, "srs", layer.wkt or wkt)
    _node(node, "provider", provider)
    node.extend(layer.style)


def project(title: str, grid: Grid, contents: Sequence[Layer | Group]) -> bytes:
    """A .qgz file whose paths are relative, with its contents from the top of the map down."""
    root = _node(None, "qgis", version=_VERSION, projectname=title)
    _node(root, "title", title)
    _crs(root, "projectCrs", grid.wkt)
    tree = _node(root, "layer-tree-group")
    canvas = _node(root, "mapcanvas", name="theMapCanvas")
    _node(canvas, "units", "meters")
    view = _node(_node(root, "ProjectViewSettings"), "DefaultViewExtent")
    extent = _node(canvas, "extent")
    for side, value in zip(("xmin", "ymin", "xmax", "ymax"), grid.bounds, strict=True):
        _node(extent, side, value)
        view.set(side, str(value))
    _crs(canvas, "destinationsrs", grid.wkt)
    view.extend(canvas[-1])
    layers = _node(root, "projectlayers")
    for entry in contents:
        if isinstance(entry, Layer):
            _add_layer(entry, tree, layers, grid.wkt)
            continue
        open_ = int(any(layer.visible for layer in entry.layers))
        group = _node(
            tree, "layer-tree-group", name=entry.name, checked="Qt::Checked", expanded=open_
        )
        for layer in entry.layers:
            _add_layer(layer, group, layers, grid.wkt)
    properties = _node(root, "properties")
    _node(_node(properties, "Paths"), "Absolute", "false", type="bool")
    _node(_node(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("project.qgs"), _xml(root), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
