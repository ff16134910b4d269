"""Keeps a body that has been read, so that the app can read it too."""

import hashlib
import io
import tempfile
import threading
from typing import IO

IN_MEMORY = 1024 * 1024
CHUNK = 256 * 1024


class Spool:
    """Holds a body in memory, or in a temporary file once it is over 1 MiB.

    SpooledTemporaryFile would not do, because under ASGI we must know before a call whether it
    will touch the disk and so needs a thread.
    """

    def __init__(self) -> None:
        self.file: IO[bytes] = io.BytesIO()
        self.size = 0
        self.digest = hashlib.sha256()
        self.complete = self.on_disk = False
        self._reading = threading.Lock()

    def read_at(self, offset: int) -> bytes:
        if isinstance(self.file, io.BytesIO):
            return self.file.getvalue()[offset:]
        with self._reading:  # A read whose caller was cancelled may still be running.
            self.file.seek(offset)
            return self.file.read(CHUNK)

    def write(self, chunk: bytes) -> None:
        self.size += len(chunk)
        self.digest.update(chunk)
        if self.size > IN_MEMORY and isinstance(memory := self.file, io.BytesIO):
            self.on_disk = True
            self.file = tempfile.TemporaryFile()  # noqa: SIM115 - the adapter closes it
            self.file.write(memory.getvalue())
        self.file.write(chunk)
        self.file.flush()  # If the disk is full, the error must come now and not inside the app.

    def close(self) -> None:
        if self.on_disk:
            self.file.close()


# Most requests have no body, and they all share this spool.
NO_BODY = Spool()
NO_BODY.complete = True
