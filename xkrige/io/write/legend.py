"""The labels and colours of a map of classes, and how GDAL is told of them."""

import colorsys
import json
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import xarray as xr
from rasterio.io import DatasetWriter

from xkrige.io.write.bands import label_texts

#: The variable that holds positions among the classes.
CLASS_VARIABLE = "most_likely"
#: Its attribute that lists the labels as JSON, so that it keeps them away from its Dataset.
CLASSES_ATTR = "krige_classes"

Colour = tuple[int, ...]

#: Colours that are easy to tell apart, and a ramp from light to dark for classes in order.
_DISTINCT = "4477aa", "ee6677", "228833", "ccbb44", "66ccee", "aa3377", "ee8833", "774411"
_RAMP = "ffeeaa", "88cc99", "2299bb", "223388"
#: The columns of an attribute table: name, and GDAL's codes for its type and its use.
_FIELDS = ("Value", 0, 5), ("Class", 2, 2), ("Red", 0, 6), ("Green", 0, 7), ("Blue", 0, 8)


@dataclass(frozen=True)
class Legend:
    """The label and the colour of each class."""

    labels: list[str]
    colours: list[Colour]

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Legend | None":
        """Return the legend of a result, or None if it is no map of classes."""
        if CLASS_VARIABLE not in ds.data_vars:
            return None
        labels = json.loads(ds[CLASS_VARIABLE].attrs.get(CLASSES_ATTR, "[]"))
        current = label_texts(ds["class"]) if "class" in ds.dims else []
        # Classes may have been renamed. To select or reorder them does not change the positions.
        is_renamed = len(current) == len(labels) and set(current) != set(labels)
        if is_renamed or not labels:
            labels = current
        if not labels:
            return None
        palette = _ramp if "krige_thresholds" in ds[CLASS_VARIABLE].attrs else _distinct
        return cls(labels, palette(len(labels)))

    def label(self, positions: np.ndarray) -> np.ndarray:
        """Return the label at each position, and None at -1 or NaN."""
        known = np.where(positions >= 0, positions, -1).astype(int)
        return np.array([*self.labels, None], object)[known]

    def describe(self, file: DatasetWriter, bands: list[int]) -> None:
        """Put the labels in the bands' tags, and add a colour table if the file can hold one."""
        for band in bands:
            file.update_tags(band, **{f"class_{i}": text for i, text in enumerate(self.labels)})
        if file.count == 1 and file.dtypes[0] in ("uint8", "uint16"):
            file.write_colormap(1, dict(enumerate(self.colours)))

    def write_sidecar(self, raster: Path, bands: list[int]) -> None:
        """Write category names and attribute tables, which GDAL reads from a ``.aux.xml`` file.

        GDAL may have started that file, for a CRS that GeoTIFF has no keys for.
        """
        sidecar = Path(f"{raster}.aux.xml")
        root = ElementTree.parse(sidecar).getroot() if sidecar.exists() else Element("PAMDataset")
        for band in bands:
            entry = root.find(f"PAMRasterBand[@band='{band}']")
            if entry is None:
                entry = SubElement(root, "PAMRasterBand", band=str(band))
            entry.extend([self._category_names(), self._attribute_table()])
        sidecar.write_text(ElementTree.tostring(root, "unicode"), encoding="utf-8")

    def _category_names(self) -> Element:
        names = Element("CategoryNames")
        for label in self.labels:
            SubElement(names, "Category").text = label
        return names

    def _attribute_table(self) -> Element:
        table = Element("GDALRasterAttributeTable", tableType="thematic")
        for index, field in enumerate(_FIELDS):
            definition = SubElement(table, "FieldDefn", index=str(index))
            for tag, value in zip(("Name", "Type", "Usage"), field, strict=True):
                SubElement(definition, tag).text = str(value)
        for position, label in enumerate(self.labels):
            row = SubElement(table, "Row", index=str(position))
            for cell in (position, label, *self.colours[position]):
                SubElement(row, "F").text = str(cell)
        return table


def _distinct(count: int) -> list[Colour]:
    """Return colours for classes without an order. Past the listed ones, hues are spread out."""
    colours = [tuple(bytes.fromhex(code)) for code in _DISTINCT[:count]]
    for i in range(len(colours), count):
        channels = colorsys.hls_to_rgb(i * 0.618034 % 1, 0.35 + 0.2 * (i % 3), 0.6)
        colours.append(tuple(round(255 * channel) for channel in channels))
    return colours


def _ramp(count: int) -> list[Colour]:
    """Return colours for the intervals of a number."""
    anchors = np.array([list(bytes.fromhex(code)) for code in _RAMP])
    steps = np.linspace(0, len(anchors) - 1, count)
    channels = [np.interp(steps, np.arange(len(anchors)), channel) for channel in anchors.T]
    return [tuple(colour) for colour in np.rint(channels).astype(int).T.tolist()]
