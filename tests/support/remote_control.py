"""The QGIS desktop on a virtual screen, with a new profile, and remote control of it."""

import json
import os
import select
import subprocess
from contextlib import contextmanager
from pathlib import Path

_PATIENCE = 300
"""Seconds to wait for an answer."""
# Without the news feed and the checks for updates, QGIS uses no network.
_SETTINGS = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
plugin_installer\checkOnStart=false
[qgis]
checkVersion=false
[PythonPlugins]
processing=true
db_manager=false
MetaSearch=false
grassprovider=false
sagaprovider=false
otbprovider=false
"""


class Desktop:
    """Each function of inside_qgis.py is a method."""

    def __init__(self, process, answers):
        self._process, self._answers = process, answers

    def __getattr__(self, name):
        def call(*arguments):
            print(json.dumps([name, arguments], default=str), file=self._process.stdin, flush=True)
            assert select.select([self._answers], [], [], _PATIENCE)[0], f"QGIS does not answer {name}"
            result, failures = json.loads(self._answers.readline() or '[null, ["QGIS has ended"]]')
            assert not failures, "\n".join(failures)
            return result

        return call


def add_table(qgis, db, table="roads", key="id", login=None):
    info = db.info
    address = f"dbname='{info.dbname}' host='{info.host}' port={info.port} " + (login or f"user='{info.user}'")
    qgis.add_layer(f'{address} key=\'{key}\' table="public"."{table}" (geom)', table)


@contextmanager
def started(folder, program):
    settings = folder / "profiles" / "default" / "QGIS" / "QGIS3.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text(_SETTINGS)
    reading, writing = os.pipe()
    environment = {"HOME": str(folder), "PATH": os.defpath, "LANG": "C.UTF-8", "ANSWERS": str(writing)}
    environment["PGSERVICEFILE"] = str(folder / "services.conf")
    # The virtual screen takes the first free number.
    screen = subprocess.Popen(
        ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x860x24", "-nolisten", "tcp"],
        stdout=subprocess.PIPE,
        text=True,
    )
    environment["DISPLAY"] = ":" + screen.stdout.readline().strip()
    command = [program, "--nologo", "--noversioncheck", "--profiles-path", folder]
    command += ["--code", Path(__file__).with_name("inside_qgis.py")]
    process = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, text=True, pass_fds=[writing])
    os.close(writing)
    try:
        with os.fdopen(reading) as answers:
            desktop = Desktop(process, answers)
            desktop.display = environment["DISPLAY"]
            desktop.services = Path(environment["PGSERVICEFILE"])
            yield desktop
    finally:
        for each in (process, screen):
            each.terminate()
            each.wait()
