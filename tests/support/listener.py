"""A socket on this machine that counts who calls it, for tests that files are read without the network."""

import os
import subprocess
import sys
from contextlib import contextmanager

# In a process of its own, since GDAL may hold Python's lock while it waits for an answer.
HANG_UP = """
import socket, sys
with socket.create_server(("127.0.0.1", 0)) as server, open(sys.argv[1], "wb", buffering=0) as log:
    print(server.getsockname()[1], flush=True)
    while True:
        with server.accept()[0]:
            log.write(b".")
"""


class Listener:
    def __init__(self, port, log):
        self.url, self._log = f"http://127.0.0.1:{port}", log

    @property
    def calls(self):
        return self._log.stat().st_size


@contextmanager
def listening(monkeypatch, folder):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    log = folder / "calls.log"
    with subprocess.Popen([sys.executable, "-S", "-c", HANG_UP, log], stdout=subprocess.PIPE) as process:
        try:
            yield Listener(int(process.stdout.readline()), log)
        finally:
            process.kill()
