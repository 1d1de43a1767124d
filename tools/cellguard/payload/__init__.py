"""The files that go on a board. `flash` and the chip engine both take them from here."""

import ast
import functools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from cellguard.board import Board
from cellguard.errors import CellguardError
from cellguard.firmware.rules.settings import CALIBRATION
from cellguard.firmware.setup import store, tidy
from cellguard.parts import Part
from cellguard.payload.inlining import slim
from cellguard.resources import BOOT_PY, FIRMWARE_DIR

PACKAGE_DIR = tidy.FOLDER

_ARCHITECTURES = {
    "rp2040": "armv6m",
    "rp2350": "armv7m",
    "esp32": "xtensawin",
    "esp32s3": "xtensawin",
    "esp32c3": "rv32imc",
}


def make_document(
    board: Board,
    part: Part,
    corner: str = "typ",
    changes: dict[str, Any] | None = None,
    calibration: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """What the firmware stores, refused here if the firmware would refuse it."""
    settings = part.settings(corner, **(changes or {}))
    board.check_temperature_windows(settings)
    return {
        "format": store.FORMAT,
        "board": board.as_dict(),
        "part": part.name,
        "corner": corner,
        "settings": settings,
        "calibration": dict(calibration or CALIBRATION),
    }


def document_files(document: dict[str, Any]) -> dict[str, bytes]:
    return dict.fromkeys(store.PATHS, store.encode(document))


def sources(mcu: str) -> list[Path]:
    """The firmware's modules, less those of the other port.

    A folder's `__init__.py` with only a docstring is left out too, as each file adds to the boot.
    """
    other = FIRMWARE_DIR / ("esp32" if mcu.startswith("rp") else "rp2")
    paths = (path for path in sorted(FIRMWARE_DIR.rglob("*.py")) if path.parent != other)
    return [path for path in paths if path.stem != "__init__" or not _is_empty(path)]


def _is_empty(source: Path) -> bool:
    return len(ast.parse(source.read_bytes()).body) <= 1


def module_name(source: Path) -> str:
    """Its path within the package, with no ending."""
    return source.relative_to(FIRMWARE_DIR).with_suffix("").as_posix()


def compile_module(source: Path, mcu: str) -> bytes:
    import mpy_cross

    name = module_name(source)
    with tempfile.TemporaryDirectory() as folder:
        inlined, target = Path(folder) / "module.py", Path(folder) / "module.mpy"
        inlined.write_text(slim(source), encoding="utf-8")
        options = [f"-march={_ARCHITECTURES[mcu]}", "-s", f"{name}.py"]
        process = mpy_cross.run(*options, "-o", str(target), str(inlined), stderr=subprocess.PIPE)
        _, errors = process.communicate()
        if process.returncode:
            raise CellguardError(f"mpy-cross failed on {source}: {errors.decode(errors='replace')}")
        return target.read_bytes()


@functools.cache
def module_files(mcu: str) -> dict[str, bytes]:
    """The compiled modules, by their path on the board."""
    return {
        f"{PACKAGE_DIR}/{module_name(path)}.mpy": compile_module(path, mcu) for path in sources(mcu)
    }


def all_files(document: dict[str, Any]) -> dict[str, bytes]:
    boot = {"/boot.py": BOOT_PY.read_bytes()}
    return module_files(document["board"]["mcu"]) | document_files(document) | boot
