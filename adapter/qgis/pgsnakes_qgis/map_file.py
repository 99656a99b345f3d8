"""Adapting a map from a file, by the command `pgsnakes adapt-map`. It needs no database in the project."""

from __future__ import annotations

import shutil
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterString,
    QgsSettings,
)
from qgis.PyQt.QtCore import QProcess, QProcessEnvironment

_PROGRAM = "pgsnakes/program"
"""The setting that remembers where the client is."""
_OWN_VARIABLES = ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH")
"""They lead to the libraries of QGIS, and the client has its own."""
_ROLES = ("roads", "streams", "rivers")
_POLL_MILLISECONDS = 200


class MapFileAlgorithm(QgsProcessingAlgorithm):
    def createInstance(self) -> MapFileAlgorithm:
        return MapFileAlgorithm()

    def name(self) -> str:
        return "adapt_map_file"

    def displayName(self) -> str:
        return "Adapt a whole map from a file"

    def shortHelpString(self) -> str:
        return (
            "Adapts the roads and waters of a GeoPackage or of an ATKIS delivery, takes all other layers along, and "
            "writes a new file. The lidar is a terrain model or a point cloud. The client pgsnakes does the work."
        )

    def initAlgorithm(self, configuration: Any = None) -> None:
        file, text = QgsProcessingParameterFile, QgsProcessingParameterString
        self.addParameter(file("MAP", "Map"))
        self.addParameter(file("DTM", "Terrain model, as a file or a folder", optional=True))
        self.addParameter(file("POINTS", "Point cloud, as a file or a folder", optional=True))
        for role in _ROLES:
            title = f"Layers of {role}, with semicolons between them, unless their names tell"
            self.addParameter(text(role.upper(), title, optional=True))
        self.addParameter(text("DB", "URL of a server with pgsnakes, if not the private one", optional=True))
        program = QgsSettings().value(_PROGRAM) or shutil.which("pgsnakes")
        self.addParameter(file("PROGRAM", "The program pgsnakes", defaultValue=program))
        formats = "GeoPackage (*.gpkg);;NAS (*.xml);;NAS in an archive (*.zip)"
        self.addParameter(QgsProcessingParameterFileDestination("OUTPUT", "Adapted map", formats))

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        given = {
            name: self.parameterAsString(parameters, name.upper(), context)
            for name in ("map", "dtm", "points", "db", "program", *_ROLES)
        }
        output = self.parameterAsFileOutput(parameters, "OUTPUT", context)
        # The dialog has asked before it gave the name of an existing file.
        words = ["adapt-map", f"--output={output}", "--overwrite"]
        words += [f"--{name}={given[name]}" for name in ("dtm", "points", "db") if given[name]]
        words += [f"--{role}={name.strip()}" for role in _ROLES for name in given[role].split(";") if name.strip()]
        _run(given["program"], [*words, "--", given["map"]], feedback)
        QgsSettings().setValue(_PROGRAM, given["program"])
        return {} if feedback.isCanceled() else {"OUTPUT": output}


def _run(program: str, words: list[str], feedback: Any) -> None:
    process, environment = QProcess(), QProcessEnvironment.systemEnvironment()
    for name in _OWN_VARIABLES:
        environment.remove(name)
    environment.insert("PYTHONIOENCODING", "utf-8")
    process.setProcessEnvironment(environment)
    process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
    process.start(program, words)
    if not process.waitForStarted():
        raise QgsProcessingException(f"{program} cannot be started. Give the path of the program pgsnakes.")
    lines, is_running, is_stopped = [], True, False
    while is_running:
        process.waitForFinished(_POLL_MILLISECONDS)
        is_running = process.state() != QProcess.ProcessState.NotRunning
        while process.canReadLine():
            lines.append(bytes(process.readLine()).decode(errors="replace").rstrip())
            feedback.pushInfo(lines[-1])
        if feedback.isCanceled() and not is_stopped:
            process.terminate()
            is_stopped = True
    if not is_stopped and (process.exitCode() or process.exitStatus() != QProcess.ExitStatus.NormalExit):
        raise QgsProcessingException(" ".join(lines[-2:]))
