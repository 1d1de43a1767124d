"""A logged current, played as the load."""

import dataclasses
import functools
from collections.abc import Collection
from pathlib import Path

from cellguard import tomlfile
from cellguard.errors import CellguardError
from cellguard.logs.options import Options
from cellguard.sim.loads import Waveform
from cellguard.sim.stimulus import Stimulus

MAX_ROWS = 2_000_000


def names_a_recording(conditions: Collection[str]) -> bool:
    return "load_file" in conditions or "load_file_options" in conditions


def load_recording(stimulus: Stimulus) -> tuple[Waveform, list[str]]:
    """The current of `load_file`, and the warnings about that file."""
    if stimulus.load_file is None:
        return Waveform(), []
    path = Path(stimulus.load_file)
    if not tomlfile.is_file(path):
        raise CellguardError(f"load_file: there is no file {path}")
    given = (stimulus.load_file_options or {}).items()
    table = {key: str(value) if key.endswith("_column") else value for key, value in given}
    options = tomlfile.build(Options, table, path, "load_file_options.")
    stat = path.stat()
    return _read(path.resolve(), (stat.st_mtime_ns, stat.st_size), options)


@functools.lru_cache(maxsize=8)
def _read(path: Path, _version: object, options: Options) -> tuple[Waveform, list[str]]:
    from cellguard.logs.whole import read_log  # polars is slow to load

    try:
        samples, warnings = read_log(path, MAX_ROWS, **dataclasses.asdict(options))
    except CellguardError as error:
        advice = " (here, write --an-option as an_option in load_file_options)"
        raise CellguardError(f"load_file: {error}{advice * (' --' in str(error))}") from error
    if samples.current_a is None or not samples.time_us[-1]:
        raise CellguardError(f"load_file: {path} must hold a current, at two times or more")
    keep = samples.time_us >= 0
    keep[1:-1] = samples.current_a[1:-1] != samples.current_a[:-2]
    times_us, currents_a = samples.time_us[keep].tolist(), samples.current_a[keep].tolist()
    return Waveform(times_us, currents_a), [f"{path.name}: {warning}" for warning in warnings]
