"""Removes what an earlier install left in the package's folder, since mip removes nothing.

mip's last file is its own list of the modules. So the list is there only after a whole install, and
until the next boot has dealt with it.
"""

import json
import os

FOLDER = "/lib/cellguard"
LIST_PATH = FOLDER + "/package.json"
_IS_FOLDER = 0x4000


def list_files(folder: str) -> dict:
    """The kind of everything below it, by its path."""
    kinds = {}
    for entry in os.ilistdir(folder):
        path = folder + "/" + entry[0]
        kinds[path] = entry[1]
        if entry[1] == _IS_FOLDER:
            kinds.update(list_files(path))
    return kinds


def after_mip() -> None:
    """Call this while the FETs are off, since it writes to flash. A cut leaves it to be redone."""
    try:
        with open(LIST_PATH) as file:
            listed = ["/lib/" + path for path, _ in json.load(file)["urls"]]
        kinds = list_files(FOLDER)
        for path in listed:
            del kinds[path]  # or fail: with a source missing, its .mpy may be the only copy
        for path in sorted(kinds, reverse=True):  # a folder after what it holds
            if kinds[path] == _IS_FOLDER:
                if not any(os.ilistdir(path)):  # even an empty one hides a module of its name
                    os.rmdir(path)
            elif path.rpartition(".")[2] in ("py", "mpy"):
                os.remove(path)
        os.remove(LIST_PATH)
    except Exception:  # mostly there is no list; and nothing here may keep protection from starting
        pass
