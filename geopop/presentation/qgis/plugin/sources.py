"""Where a layer comes from, and what geopop is given in its place."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProviderRegistry

from .fields import Field


@dataclass(frozen=True)
class File:
    path: str
    layer: str = ""  # or sheet
    where: str = ""  # COLUMN=VALUE, of the features that count
    reading: dict[str, str] = field(default_factory=dict)  # by the keys of `Field.readers`

    def can_be_told_to(self, input_: Field) -> bool:
        """Whether the input has a flag for all that must be said of the file."""
        return bool(input_.chooser or not self.layer) and set(self.reading) <= set(input_.readers)


def location(layer: QgsMapLayer) -> tuple[Path, str, dict[str, object]]:
    """The layer's file; its member, if that is an archive; and what else its source says."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path, member = Path(parts.pop("path", None) or ""), ""
    if parts.get("vsiPrefix") in ("/vsizip/", "/vsitar/") and parts.get("vsiSuffix"):
        member = str(parts.pop("vsiSuffix")).lstrip("/")
        del parts["vsiPrefix"]
    elif parts.get("vsiPrefix") == "/vsigzip/":
        del parts["vsiPrefix"]
    return path, member, {key: value for key, value in parts.items() if value}


def has_own_crs(layer: QgsMapLayer) -> bool:
    """Whether it was given another CRS in QGIS. A project may word the file's own differently."""
    shown, stored = layer.crs(), layer.dataProvider().crs()
    return bool(shown != stored and shown.toProj() != stored.toProj())
