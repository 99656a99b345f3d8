"""Run by the Python that has QGIS: `qgis_session.py PROJECT PICTURE`. Renders and edits, and prints JSON."""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
)
from qgis.PyQt.QtCore import QSize


def render(project, path):
    settings = QgsMapSettings()
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1000, 1000))
    settings.setExtent(project.viewSettings().defaultViewExtent())
    settings.setLayers(project.layerTreeRoot().checkedLayers())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(path)
    return [error.message for error in job.errors()]


def edit(project):
    """Rejects the worst feature of the queue, corrects the next, and draws a copy of it 100 m to the north."""
    review, layer = project.mapLayer("pgsnakes_review"), project.mapLayer("pgsnakes_layer")
    worst, second, *_ = sorted(review.getFeatures(), key=lambda feature: -feature["priority"])
    review.startEditing()
    review.changeAttributeValue(worst.id(), review.fields().indexOf("qa_status"), "rejected")
    review.changeAttributeValue(worst.id(), review.fields().indexOf("note"), "no such road")
    shape = QgsGeometry(second.geometry())
    shape.translate(0, 1)
    review.changeGeometry(second.id(), shape)
    saved = [review.commitChanges()]
    drawn = QgsFeature(layer.fields())
    shape.translate(0, 100)
    drawn.setGeometry(shape)
    layer.startEditing()
    layer.addFeature(drawn)
    return [*saved, layer.commitChanges()]


def main():
    application = QgsApplication([], False)
    application.initQgis()
    project = QgsProject.instance()
    project.read(sys.argv[1])
    layers = project.layerTreeRoot().layerOrder()
    review, layer = project.mapLayer("pgsnakes_review"), project.mapLayer("pgsnakes_layer")
    snapping = project.snappingConfig()
    facts = {
        "layers": {each.name(): each.isValid() and each.crs().authid() for each in layers},
        "errors": render(project, sys.argv[2]),
        "widget": review.editorWidgetSetup(review.fields().indexOf("qa_status")).type(),
        "editable": [f.name() for i, f in enumerate(review.fields()) if not review.editFormConfig().readOnly(i)],
        "snaps": project.topologicalEditing()
        and snapping.enabled()
        and snapping.individualLayerSettings(layer).enabled(),
    }
    print(json.dumps(facts | {"saved": edit(project)}), flush=True)
    project.clear()
    application.exitQgis()


if __name__ == "__main__":
    main()
