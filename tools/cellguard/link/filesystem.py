"""A board's files, through MicroPython alone, since its Cellguard may be missing or broken."""

import base64
import hashlib
import json
import re
import zlib
from typing import Any

from cellguard.link.repl import Repl

MAX_READ_BYTES = 32_768

_SPARE = "/cellguard.tmp"
_CHUNK_BYTES = 4096
_READ_BYTES = 2048  # a heap that a program has used has no large gaps
_ANSWER = re.compile(r"<<([^\n]*) ([0-9a-f]+)>>")

# Terse, since the board compiles it. One class, to stay out of the way of a program's names.
_HELPER = f"""\
class _cg:
 import os,io,json,deflate,hashlib,binascii as B
 def say(v):
  t=_cg.json.dumps(v);print('<<%s %x>>'%(t,_cg.B.crc32(t.encode())))
 def hash(p):
  h=_cg.hashlib.sha256()
  with open(p,'rb') as f:
   while b:=f.read(1024):h.update(b)
  return h.digest().hex()
 def ls(d):
  try:return list(_cg.os.ilistdir(d))
  except OSError:return []
 def read(p,at):
  with open(p,'rb') as f:f.seek(at);return _cg.B.b2a_base64(f.read({_READ_BYTES})).decode()
 def add(t):
  _cg.f.write(_cg.deflate.DeflateIO(_cg.io.BytesIO(_cg.B.a2b_base64(t)),_cg.deflate.RAW,12).read())
 def put(p,h):
  _cg.f.close()
  if _cg.hash('{_SPARE}')!=h:raise OSError('a copy of '+p+' that does not match its hash')
  _cg.os.rename('{_SPARE}',p)
"""


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class Filesystem:
    def __init__(self, repl: Repl) -> None:
        self._repl = repl
        repl.run(_HELPER)

    def _ask(self, expression: str) -> Any:
        match = _ANSWER.search(self._repl.run(f"_cg.say({expression})"))
        if not match or zlib.crc32(match[1].encode()) != int(match[2], 16):
            raise self._repl.garbled()
        return json.loads(match[1])

    def names(self, folder: str) -> list[str]:
        return list(self._ask(f"[e[0]for e in _cg.ls({folder!r})]"))

    def digests(self, folder: str) -> dict[str, str]:
        """Of each file in a folder and below it, by its path. A folder follows its files, with
        a slash after its path and no digest.
        """
        path = f"{folder + '/'!r}+e[0]"
        entries = self._ask(f"{{{path}:e[1]>>15 and _cg.hash({path})for e in _cg.ls({folder!r})}}")
        found: dict[str, str] = {}
        for name, file_digest in entries.items():
            found |= {name: file_digest} if file_digest else self.digests(name) | {f"{name}/": ""}
        return found

    def free_blocks(self) -> tuple[int, int]:
        """How many, and their size in bytes."""
        size, _, _, free = self._ask("_cg.os.statvfs('/')[:4]")
        return free, size

    def read(self, path: str) -> bytes:
        """Only its start, if it is longer than `MAX_READ_BYTES`."""
        data = b""
        while len(data) <= MAX_READ_BYTES:
            piece = base64.b64decode(self._ask(f"_cg.read({path!r},{len(data)})"))
            data += piece
            if len(piece) < _READ_BYTES:
                break
        return data

    def make_folder(self, path: str) -> None:
        self._repl.run(f"try:_cg.os.mkdir({path!r})\nexcept OSError:_cg.os.stat({path!r})")

    def remove(self, path: str) -> None:
        """A file, or an empty folder if a slash ends the path."""
        call = "rmdir" if path.endswith("/") else "remove"
        self._repl.run(f"_cg.os.{call}({path.rstrip('/')!r})")

    def write(self, path: str, data: bytes) -> None:
        """The file takes its name only once it is whole and its hash matches."""
        code = f"_cg.f=open({_SPARE!r},'wb')\n"
        for start in range(0, max(1, len(data)), _CHUNK_BYTES):
            chunk = data[start : start + _CHUNK_BYTES]
            code += f"_cg.add({base64.b64encode(zlib.compress(chunk, 9, wbits=-12))!r})\n"
            if start + _CHUNK_BYTES >= len(data):
                code += f"_cg.put({path!r},{digest(data)!r})"
            self._repl.run(code)
            code = ""
