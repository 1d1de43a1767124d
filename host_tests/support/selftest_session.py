"""A session that hands each request straight to the firmware on an engine, with no wire between."""

import json
from types import SimpleNamespace

from cellguard.engines.host.engine import HostEngine
from cellguard.engines.protocol import ProgramError
from cellguard.errors import CellguardError
from cellguard.link.session import Session


class EngineSession(Session):
    def __init__(self, engine):
        self.wire = SimpleNamespace(name="engine", is_virtual=False)
        self._engine = engine
        if isinstance(engine, HostEngine):  # whose `sys` has no version
            engine.execute("import sys\nsys.implementation.version = (1, 27, 0)")

    def settled_status(self):
        self._engine.run(self._engine.now_us + 150_000)
        return self.status()

    def ask(self, name, *arguments):
        call = f"link._REQUESTS[{name!r}](*{arguments!r})"
        code = f"import json\nfrom cellguard import link\nprint(json.dumps({call}))"
        try:
            return json.loads(self._engine.execute(code).splitlines()[-1])
        except ProgramError as error:
            raise CellguardError(f"the board refused: {error}") from error
