"""Reads and plots a board file, and prints JSON. It runs in the Python that has KiCad's `pcbnew`.

`board.py BOARD` describes the board. `board.py BOARD FOLDER` also writes its plots there.
"""

import json
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pcbnew  # type: ignore[import-not-found]

_GERBER_LAYERS = "F.Cu In1.Cu In2.Cu B.Cu F.Paste F.Mask B.Mask F.SilkS B.SilkS Edge.Cuts"
_DATED_LINE = re.compile(r"(?m)^.*(CreationDate|Created by KiCad|DRILL file).*\n")
_PIXELS_PER_MM = 16
_MASK, _UNDER_MASK, _PAD, _SILK, _DRILLED = "#14512c", "#267a43", "#d9b65c", "#f4f4f0", "#111"
_PIN_1_NM = 500_000
_MARGIN_MM = 5


def _drc_report(board: Any) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.txt")
        if not pcbnew.WriteDRCReport(board, str(path), pcbnew.EDA_UNITS_MILLIMETRES, True):
            raise SystemExit("the design rule check did not run")
        return path.read_text(encoding="utf-8")


def _describe(footprint: Any, origin: Any) -> dict[str, Any]:
    """Its place is its middle, from the Gerbers' origin."""
    pins = [pad.GetPosition() for pad in footprint.Pads() if pad.GetDrillSizeX()]
    spots = pins or [footprint.GetPosition()]  # a surface component's origin is its middle
    x, y = (sum(spot[axis] for spot in spots) / len(spots) - origin[axis] for axis in (0, 1))
    side = "Bottom" if footprint.IsFlipped() else "Top"
    turn = round(footprint.GetOrientationDegrees()) % 360
    return {
        "value": footprint.GetValue(),
        "footprint": footprint.GetFPID().GetUniStringLibId(),
        "link": footprint.GetPath().AsString(),
        "nets": {pad.GetNumber(): pad.GetNetname() for pad in footprint.Pads()},
        "place": [f"{x / 1e6:.3f}mm", f"{-y / 1e6:.3f}mm", side, turn],
    }


def _gerbers(board: Any, path: Path) -> None:
    """With no dates inside, so that the same board gives the same archive."""
    with tempfile.TemporaryDirectory() as folder:
        plotter = pcbnew.PLOT_CONTROLLER(board)
        options = plotter.GetPlotOptions()
        options.SetOutputDirectory(folder)
        options.SetUseAuxOrigin(True)
        options.SetUseGerberProtelExtensions(True)
        options.SetSubtractMaskFromSilk(True)
        options.SetDrillMarksType(options.NO_DRILL_SHAPE)
        for name in _GERBER_LAYERS.split():
            plotter.SetLayer(board.GetLayerID(name))
            plotter.OpenPlotfile(name, pcbnew.PLOT_FORMAT_GERBER, name)
            plotter.PlotLayer()
        plotter.ClosePlot()
        drills = pcbnew.EXCELLON_WRITER(board)
        drills.SetFormat(True)
        drills.SetOptions(False, False, board.GetDesignSettings().GetAuxOrigin(), False)
        drills.CreateDrillandMapFilesSet(folder, True, False)
        with zipfile.ZipFile(path, "w") as archive:
            for file in sorted(Path(folder).iterdir()):
                text = _DATED_LINE.sub("", file.read_text())
                archive.writestr(zipfile.ZipInfo(file.name), text, zipfile.ZIP_DEFLATED)


def _layer(board: Any, name: str, colour: str) -> str:
    shapes = pcbnew.SHAPE_POLY_SET()
    board.ConvertBrdLayerToPolygonalContours(board.GetLayerID(name), shapes)
    paths = []
    for index in range(shapes.OutlineCount()):
        outline = shapes.Outline(index)
        points = (outline.CPoint(corner) for corner in range(outline.PointCount()))
        paths.append(f'<polygon points="{" ".join(f"{p.x / 1e6},{p.y / 1e6}" for p in points)}"/>')
    return f'<g fill="{colour}">{"".join(paths)}</g>'


def _dots(dots: Iterable[tuple[Any, int]], colour: str) -> str:
    circles = (f'<circle cx="{p.x / 1e6}" cy="{p.y / 1e6}" r="{size / 2e6}"/>' for p, size in dots)
    return f'<g fill="{colour}">{"".join(circles)}</g>'


def _outline_mm(board: Any) -> tuple[float, ...]:
    box = board.GetBoardEdgesBoundingBox()
    return tuple(nm / 1e6 for nm in (box.GetX(), box.GetY(), box.GetWidth(), box.GetHeight()))


def _render(view: Iterable[float], body: str, path: Path, *options: str) -> None:
    box = " ".join(map(str, view))
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">{body}</svg>'
    subprocess.run(["rsvg-convert", f"--output={path}", *options], input=svg.encode(), check=True)


def _picture(board: Any, side: str, path: Path) -> None:
    """The bare board, as seen from that side: "F" or "B"."""
    vias = (track.Cast() for track in board.GetTracks() if track.Type() == pcbnew.PCB_VIA_T)
    body = (
        _layer(board, f"{side}.Cu", _UNDER_MASK)
        + _dots(((via.GetPosition(), via.GetDrillValue()) for via in vias), _DRILLED)
        + _layer(board, f"{side}.SilkS", _SILK)
        + _layer(board, f"{side}.Mask", _PAD)
        + _dots(((pad.GetPosition(), pad.GetDrillSizeX()) for pad in board.GetPads()), _DRILLED)
    )
    left, _, width, _ = view = _outline_mm(board)
    if side == "B":
        body = f'<g transform="translate({2 * left + width}) scale(-1 1)">{body}</g>'
    options = f"--width={round(width) * _PIXELS_PER_MM}", f"--background-color={_MASK}"
    _render(view, body, path, *options)


def has_direction(footprint: Any) -> bool:
    """A TVS diode whose name ends in CA is the same both ways."""
    kind = footprint.GetReference()[0]
    return kind in "JQU" or (kind == "D" and not footprint.GetValue().endswith("CA"))


def _assembly_drawing(board: Any, path: Path) -> None:
    """The top side's outlines and references."""
    firsts = [
        (pad.GetPosition(), _PIN_1_NM)
        for pad in board.GetPads()
        if pad.GetNumber() == "1" and has_direction(pad.GetParent())
    ]
    left, top, width, height = _outline_mm(board)
    title = board.GetTitleBlock()
    body = (
        _layer(board, "F.Mask", "#ddd")
        + _layer(board, "Edge.Cuts", "black")
        + _layer(board, "F.Fab", "black")
        + _dots(firsts, "red")
        + f'<text x="{left}" y="{top - 1.5}" font-size="1.5" font-family="sans-serif">'
        + f"Revision {title.GetRevision()}, top side. A red dot is pin 1, or a diode's cathode."
        + " No dot: either way round.</text>"
    )
    view = left - _MARGIN_MM, top - _MARGIN_MM, width + 2 * _MARGIN_MM, height + 2 * _MARGIN_MM
    _render(view, body, path, "--format=pdf", "--width=210mm")


def main(path: str, folder: str | None = None) -> None:
    board = pcbnew.LoadBoard(path)
    if folder:
        _gerbers(board, Path(folder, f"{Path(path).stem}-gerbers.zip"))
        _picture(board, "F", Path(folder, "top.png"))
        _picture(board, "B", Path(folder, "bottom.png"))
        _assembly_drawing(board, Path(folder, "assembly.pdf"))
    origin = board.GetDesignSettings().GetAuxOrigin()
    footprints = {each.GetReference(): _describe(each, origin) for each in board.GetFootprints()}
    print(json.dumps({"drc": _drc_report(board), "footprints": footprints}))


if __name__ == "__main__":
    main(*sys.argv[1:])
