"""Runs inside the QGIS desktop, by `qgis --code`, and acts as its user.

Each line of its input is the JSON of a function's name and arguments. The answer is a line on the file descriptor that
the variable ANSWERS names.
"""

import json
import os
import sys
import time
import traceback

import processing
import pyplugin_installer
import qgis.utils
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsFeature,
    QgsPointXY,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QPoint, QSocketNotifier, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication
from qgis.utils import iface

PLUGIN = "pgsnakes_qgis"
project, canvas, failures = QgsProject.instance(), iface.mapCanvas(), []


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def layer_named(name):
    return project.mapLayersByName(name)[0]


def install(archive):
    """As "Install from ZIP" does. Returns the plugin's algorithms."""
    pyplugin_installer.instance().installFromZipFile(archive)
    return sorted(each.name() for each in QgsApplication.processingRegistry().providerById("pgsnakes").algorithms())


def reload_plugin():
    qgis.utils.reloadPlugin(PLUGIN)
    return PLUGIN in qgis.utils.active_plugins


def open_project(path=None):
    project.clear()
    if path:
        project.read(path)


def add_layer(source, name, provider="postgres"):
    project.addMapLayer(QgsVectorLayer(source, name, provider))


def layers():
    """The system of each valid layer, from top to bottom."""
    return {each.name(): each.isValid() and each.crs().authid() for each in project.layerTreeRoot().layerOrder()}


def select(name, expression):
    layer_named(name).selectByExpression(expression)


def form(name):
    layer, snapping = layer_named(name), project.snappingConfig()
    choices = layer.editorWidgetSetup(layer.fields().indexOf("qa_status")).config()["map"]
    return {
        "choices": [label for choice in choices for label in choice],
        "editable": [each.name() for i, each in enumerate(layer.fields()) if not layer.editFormConfig().readOnly(i)],
        "snaps": project.topologicalEditing()
        and snapping.enabled()
        and snapping.individualLayerSettings(layer).enabled(),
    }


def edit(name, key, values, northward, is_copy=False, saves=True):
    """Sets attributes of a feature and moves it, or draws a moved copy. Returns whether that was saved."""
    layer = layer_named(name)
    feature = next(layer.getFeatures(f"id = {key}"))
    shape = feature.geometry()
    shape.translate(0, northward)
    layer.startEditing()
    for field, value in values.items():
        layer.changeAttributeValue(feature.id(), layer.fields().indexOf(field), value)
    if is_copy:
        drawn = QgsFeature(layer.fields())
        drawn.setGeometry(shape)
        layer.addFeature(drawn)
    elif northward:
        layer.changeGeometry(feature.id(), shape)
    return saves and layer.commitChanges()


def begin_transaction(name):
    """Switches editing on in a project with transaction groups, and reads the layer."""
    layer = layer_named(name)
    return layer.startEditing() and len(list(layer.getFeatures()))


def use_transaction_groups():
    project.setAutoTransaction(True)


def version():
    return Qgis.QGIS_VERSION_INT


def fields(name):
    return layer_named(name).fields().names()


def values(name, field):
    return sorted(feature[field] for feature in layer_named(name).getFeatures())


def discard_edits(name):
    layer_named(name).rollBack()


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.errors = []

    def reportError(self, error, fatalError=False):
        self.errors.append(error)


def run(algorithm, parameters, cancel_at=None):
    """In the background, as the Toolbox does. It is cancelled once its progress reaches `cancel_at` percent."""
    context, feedback, outcome = QgsProcessingContext(), Feedback(), {}
    context.setProject(project)
    found = QgsApplication.processingRegistry().algorithmById(f"pgsnakes:{algorithm}")
    task = QgsProcessingAlgRunnerTask(found, parameters, context, feedback)
    if feedback.errors:
        return {"errors": feedback.errors}
    task.executed.connect(lambda _, results: outcome.update(results, errors=feedback.errors))
    QgsApplication.taskManager().addTask(task)
    if cancel_at is not None:
        wait_until(lambda: feedback.progress() >= cancel_at)
        outcome["progress"] = feedback.progress()
        task.cancel()
    wait_until(lambda: "errors" in outcome)
    return outcome


def dialog_defaults(algorithm):
    """The parameters that the algorithm's dialog gives when nothing is filled in."""
    dialog = processing.createAlgorithmDialog(f"pgsnakes:{algorithm}")
    parameters = dialog.createProcessingParameters()
    dialog.close()
    return parameters


def panel():
    """What the operator sees."""
    shown, extent = qgis.utils.plugins[PLUGIN].panel, canvas.extent()
    return {
        "count": shown.count.text(),
        "status": shown.status.text(),
        "text": shown.text.toPlainText(),
        "keys": "".join(key for key, button in shown.buttons.items() if button.isEnabled()),
        "kinds": [shown.kinds.itemText(index) for index in range(shown.kinds.count())],
        "centre": [extent.center().x(), extent.center().y()],
        "side": min(extent.width(), extent.height()),
    }


def open_panel(name):
    iface.setActiveLayer(layer_named(name))
    qgis.utils.plugins[PLUGIN].action.trigger()
    return panel()


def close_panel():
    if qgis.utils.plugins[PLUGIN].panel:
        qgis.utils.plugins[PLUGIN].panel.close()


def press(key):
    QTest.keyClick(QApplication.focusWidget() or canvas, key)
    return panel()


def choose_kind(kind):
    kinds = qgis.utils.plugins[PLUGIN].panel.kinds
    kinds.setCurrentIndex(max(kinds.findData(kind), 0))
    kinds.activated.emit(kinds.currentIndex())
    return panel()


def accept_all():
    QTest.mouseClick(qgis.utils.plugins[PLUGIN].panel.accept_all, Qt.LeftButton)
    return panel()


def click(x, y):
    pixel = canvas.getCoordinateTransform().transform(QgsPointXY(x, y))
    QTest.mouseClick(canvas.viewport(), Qt.LeftButton, pos=QPoint(round(pixel.x()), round(pixel.y())))
    return panel()


def snaps():
    return project.snappingConfig().enabled()


def screenshot(path, of_window=False):
    # A refresh is scheduled by a timer, and the map is drawn in the background.
    for _ in range(2):
        began = time.monotonic()
        wait_until(lambda began=began: time.monotonic() > began + 0.4 and not canvas.isDrawing())
    return (iface.mainWindow() if of_window else canvas).grab().save(path)


def answer():
    requests.setEnabled(False)
    line = sys.__stdin__.readline()
    if not line:
        os._exit(0)
    name, arguments = json.loads(line)
    result = None
    try:
        result = globals()[name](*arguments)
        QApplication.processEvents()
    except Exception:
        failures.append(traceback.format_exc())
    print(json.dumps([result, failures], default=str), file=answers, flush=True)
    failures.clear()
    requests.setEnabled(True)


# QGIS would show an error of the plugin in a dialog, and go on.
sys.excepthook = lambda *error: failures.append("".join(traceback.format_exception(*error)))
iface.mainWindow().resize(1400, 860)
answers = os.fdopen(int(os.environ["ANSWERS"]), "w")
requests = QSocketNotifier(0, QSocketNotifier.Read)
requests.activated.connect(answer)
