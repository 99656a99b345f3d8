"""What the plugin adds to QGIS: a button for the review panel, and a provider of Processing algorithms."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction

from .algorithms import Provider
from .panel import Panel
from .server import is_table

_MENU = "pgsnakes"


class Plugin:
    def __init__(self, iface: Any):
        self._iface, self._icon = iface, QIcon(str(Path(__file__).with_name("icon.svg")))
        self._provider: Provider | None = None
        self.action: QAction | None = None
        self.panel: Panel | None = None

    def initProcessing(self) -> None:
        """`qgis_process` calls only this."""
        if self._provider is None:
            self._provider = Provider(self._icon, self._reload)
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        self.action = QAction(self._icon, "Review places", self._iface.mainWindow())
        self.action.triggered.connect(self._review)
        self._iface.addToolBarIcon(self.action)
        self._iface.addPluginToDatabaseMenu(_MENU, self.action)

    def unload(self) -> None:
        QgsApplication.processingRegistry().removeProvider(self._provider)
        if self.action is not None:
            self._iface.removeToolBarIcon(self.action)
            self._iface.removePluginDatabaseMenu(_MENU, self.action)
        if self.panel is not None:
            self._iface.removeDockWidget(self.panel)
            self.panel.dispose()

    def _review(self) -> None:
        if self.panel is None:
            self.panel = Panel(self._iface)
            self._iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        if is_table(self._iface.activeLayer()):
            self.panel.layers.setLayer(self._iface.activeLayer())
        self.panel.setUserVisible(True)
        if self.panel.queue is None:
            self.panel.start()

    def _reload(self) -> None:
        if self.panel is not None:
            self.panel.reload()
