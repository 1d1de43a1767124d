"""Tells a file's format by its first bytes, whatever its name. A module loads when it is needed."""

import contextlib
import zipfile
from pathlib import PurePosixPath

from cellguard.errors import CellguardError
from cellguard.logs.formats import jsonlines, ppk2, serial
from cellguard.logs.formats.head import Log
from cellguard.logs.formats.source import Source, reading
from cellguard.logs.options import Options

_ZIP_FAILURE = "this zip archive or spreadsheet cannot be read: {}"


def open_format(source: Source, options: Options, stack: contextlib.ExitStack) -> Log:
    """`stack` closes whatever the format opens."""
    magic, archive = source.magic(), None
    if magic.startswith(b"PK\x03\x04"):
        path = source.as_file(stack)
        with reading(_ZIP_FAILURE):
            archive = stack.enter_context(zipfile.ZipFile(path))
    is_xlsx = archive and any(name.endswith("/workbook.xml") for name in archive.namelist())
    if is_xlsx or magic.startswith(b"\xd0\xcf\x11\xe0"):
        from cellguard.logs.formats.workbook import open_xls, open_xlsx

        return (
            open_xlsx(path, archive, options, stack)
            if archive
            else open_xls(source, options, stack)
        )
    if options.sheet is not None:
        raise CellguardError("--sheet is for a workbook, and this is none")
    if magic.startswith(b"PAR1"):
        from cellguard.logs.formats.parquet import Parquet

        return Parquet(source, stack)
    if magic.startswith(b"jlsfmt"):
        from cellguard.logs.formats.jls import Capture

        return Capture(source, stack)
    return _open_zip(archive, options, stack) if archive else _open_text(source, options, stack)


def _open_text(source: Source, options: Options, stack: contextlib.ExitStack) -> Log:
    json_lines = None if options.numbers else jsonlines.recognise(source)
    return json_lines or serial.open_text(source, options, stack)


def _open_zip(archive: zipfile.ZipFile, options: Options, stack: contextlib.ExitStack) -> Log:
    files = [file for file in archive.infolist() if not file.is_dir()]
    files = [file for file in files if not file.filename.startswith("__MACOSX/")]
    names = {PurePosixPath(file.filename).name: file for file in files}
    with reading(_ZIP_FAILURE):
        if names.keys() >= set(ppk2.MEMBERS):
            return ppk2.Session(archive, *(names[name] for name in ppk2.MEMBERS))
        if len(files) != 1:
            raise CellguardError(
                f"this zip archive or spreadsheet of {len(files):,} files is no .xlsx and no "
                ".ppk2: unpack the log, or save it as .xlsx or CSV"
            )
        member = stack.enter_context(archive.open(files[0]))
    return _open_text(Source(member, files[0].file_size, packed=True), options, stack)
