"""VRT mosaics. GDAL gets a copy that holds only known elements, and whose sources are checked local files."""

import tempfile
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element, ElementTree, SubElement
from xml.parsers.expat import ExpatError

from pgsnakes._common.errors import UserError
from pgsnakes._common.xml import parse_tree
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.gdal import DRIVERS, driver_of

SOURCES = ("SourceFilename", "SourceDataset")

NAMES = frozenset(
    """
    VRTDataset rasterXSize rasterYSize subClass SRS dataAxisToSRSAxisMapping coordinateEpoch GeoTransform
    VRTRasterBand dataType band blockXSize blockYSize NoDataValue HideNoDataValue ColorInterp UnitType Offset Scale
    MaskBand SimpleSource ComplexSource AveragedSource resampling name SourceFilename relativeToVRT shared SourceBand
    SourceProperties RasterXSize RasterYSize DataType BlockXSize BlockYSize SrcRect DstRect xOff yOff xSize ySize
    NODATA UseMaskBand ScaleOffset ScaleRatio Exponent SrcMin SrcMax DstMin DstMax LUT
    GDALWarpOptions WarpMemoryLimit ResampleAlg WorkingDataType Option SourceDataset Transformer ApproxTransformer
    MaxError BaseTransformer GenImgProjTransformer SrcGeoTransform SrcInvGeoTransform DstGeoTransform
    DstInvGeoTransform ReprojectTransformer ReprojectionTransformer SourceSRS TargetSRS Options key BandList BandMapping
    src dst SrcNoDataReal SrcNoDataImag DstNoDataReal DstNoDataImag SrcAlphaBand DstAlphaBand Cutline CutlineBlendDist
    """.split()  # noqa: SIM905
)
"""The elements and attributes of what gdalbuildvrt, gdal_translate and gdalwarp write. GDAL takes one for the other."""

UNNEEDED = frozenset(
    {"Metadata", "Histograms", "Description", "Overview", "OverviewList", "OpenOptions", "ColorTable", "CategoryNames"}
)

_REMEDY = "Give the tiles themselves, or write the mosaic out with gdal_translate."


def is_vrt(file: TileFile) -> bool:
    return b"<VRTDataset" in file.head(4096) or file.suffix == ".vrt"


def checked_copy(file: TileFile, scratch: Path, enclosing: tuple[Path, ...] = ()) -> Path:
    """`enclosing` are the mosaics that this one is a source of."""
    if file.path.resolve() in enclosing:
        raise UserError(f"{file} is a source of itself", _REMEDY)
    try:
        with file.open() as stream:
            root = parse_tree(stream)
    except (ValueError, ExpatError) as error:
        raise UserError(f"{file} cannot be read: {error}", _REMEDY) from error
    _require_known(root, file)
    names: dict[Path, str] = {}
    for element in (element for element in root.iter() if element.tag in SOURCES):
        if (source := _local_file(element, file)) not in names:
            names[source] = _pinned(source, file, scratch, (*enclosing, file.path.resolve()))
        element.text, element.attrib = names[source], {"relativeToVRT": "0"}
    for band in root.iterfind("VRTRasterBand"):
        is_mosaic = root.find("GDALWarpOptions") is None and root.find("MaskBand") is None
        if is_mosaic and band.find("NoDataValue") is None and band.get("dataType", "").startswith("Float"):
            SubElement(band, "NoDataValue").text = "nan"  # or the gaps between the tiles would be at sea level
    copy = Path(tempfile.mkdtemp(dir=scratch)) / "mosaic.vrt"
    ElementTree(root).write(copy, encoding="utf-8")
    return copy


def _require_known(root: Element, file: TileFile) -> None:
    for element in root.iter():
        element[:] = [child for child in element if child.tag not in UNNEEDED]
        unknown = ({element.tag, *element.attrib} - NAMES) | element.attrib.keys() & SOURCES
        unknown |= {element.get("subClass", "")} - {
            "",
            "VRTWarpedDataset",
            "VRTWarpedRasterBand",
            "VRTSourcedRasterBand",
        }
        if element.tag == "subClass" or (element.tag in SOURCES and len(element)):
            unknown.add(element.tag)
        if unknown:
            raise UserError(f"{file} uses {min(unknown)}, which is not read in a VRT", _REMEDY)
        if element.tag not in SOURCES and "://" in (element.text or "") and "[" not in (element.text or "")[:20]:
            raise UserError(f"{file} names an address in its {element.tag}, and only local files are read", _REMEDY)


def _local_file(element: Element, file: TileFile) -> Path:
    name = (element.text or "").strip()
    if "://" in name or name.replace("\\", "/").startswith(("/vsi", "//")):
        raise UserError(f"{file} refers to {name}, and only plain local files are read", _REMEDY)
    folder = file.path.absolute().parent
    candidates = [folder / name, folder / PureWindowsPath(name).as_posix()]
    if element.get("relativeToVRT", "0") == "0":
        candidates.insert(0, Path(name).absolute())
    for path in candidates:
        if path.is_file():
            return path
    raise UserError(f"{file} refers to {name}, which does not exist", "Put the tile there, or build the VRT again.")


def _pinned(source: Path, file: TileFile, scratch: Path, enclosing: tuple[Path, ...]) -> str:
    """GDAL's name for a source, which fixes its driver and hides its overviews: those may be any other data set."""
    tile = TileFile(source)
    driver = driver_of(tile, source, (*DRIVERS, "AAIGrid", "XYZ"))
    if driver is None and is_vrt(tile):
        source, driver = checked_copy(tile, scratch, enclosing), "VRT"
    if driver is None or "?" in str(source):
        raise UserError(f"{file} refers to {source}, which cannot be read as a grid", _REMEDY)
    return f"vrt://{source}?if={driver}&oo=OVERVIEW_LEVEL=NONE"
