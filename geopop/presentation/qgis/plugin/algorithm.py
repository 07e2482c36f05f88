"""One geopop command as a Processing algorithm."""

from __future__ import annotations

import shutil
import tempfile
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Mapping

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputString,
    QgsProcessingUtils,
)
from qgis.PyQt.QtGui import QIcon

from . import program
from .arguments import Form, is_set
from .fields import Dialog, Field, Kind, Program
from .layers import Files
from .parameters import parameter
from .results import add_results, offer_report

SETTING = "GEOPOP_COMMAND"
ICON = str(Path(__file__).with_name("icon.svg"))
_LOAD = Field("LOAD", "", Kind.SWITCH, "Add the results to the map", "", default=True)
_REPORTING = ("downscale", "exposure", "run")
Parameters = Mapping[str, object]


class Listener:
    """Puts what the command tells into the log, in the words of the dialog."""

    def __init__(self, dialog: Dialog, version: str, feedback: QgsProcessingFeedback) -> None:
        self.dialog, self.version, self.feedback = dialog, version, feedback
        self.error = ""
        self.folder: Path | None = None

    def __call__(self, event: program.Event) -> None:
        text, feedback = self.dialog.say(event.parts), self.feedback
        if event.kind == "step":
            feedback.setProgressText(text.replace("<", "‹"))  # its label would obey markup
            # The number of steps is not known beforehand, so each takes a part of what is left.
            feedback.setProgress(feedback.progress() + 0.12 * (100 - feedback.progress()))
        elif event.kind == "read":
            feedback.pushInfo(f"Read {text}")
        elif event.kind == "warning":
            feedback.pushWarning(f"Warning: {text}")
        elif event.kind == "error":
            self.error = text
        elif event.kind == "folder":
            self.folder = Path(text)
        elif event.kind != "version":
            feedback.pushConsoleInfo(text)
        elif text != self.version:
            feedback.pushWarning(
                f"This plugin was written by geopop {self.version}, but runs geopop {text}. To "
                "get its options, run `geopop plugin --out geopop_qgis.zip` and install that file."
            )


def _contents(folder: Path | None) -> dict[Path, int]:
    """When each file was written."""
    found = {}
    for path in sorted(folder.glob("*")) if folder else ():
        with suppress(OSError):
            found[path] = path.stat().st_mtime_ns
    return found


class Algorithm(QgsProcessingAlgorithm):
    def __init__(self, dialog: Dialog, remembered: Program) -> None:
        super().__init__()
        self.dialog, self.remembered = dialog, remembered
        self.writes_folder = any(field.kind == Kind.OUT_FOLDER for field in dialog.fields)
        self.results: dict[str, object] = {}
        self.to_load: list[Path] = []

    def createInstance(self) -> Algorithm:
        return Algorithm(self.dialog, self.remembered)

    def name(self) -> str:
        return self.dialog.command

    def displayName(self) -> str:
        return self.dialog.title

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def tags(self) -> list[str]:
        return ["geopop", "population", self.dialog.command]

    def shortDescription(self) -> str:
        return self.dialog.help

    def shortHelpString(self) -> str:
        usual = [field for field in self.dialog.fields if not (field.advanced or field.of)]
        lines = [f"<b>{escape(field.label)}</b>: {escape(field.help)}" for field in usual]
        ending = "What you leave unset, geopop works out. Point at any field to see its help."
        return "\n".join([escape(self.dialog.help), *lines, ending])

    def initAlgorithm(self, configuration: object = None) -> None:
        for field in self.dialog.fields:
            self.addParameter(parameter(field))
        if self.writes_folder:
            self.addParameter(parameter(_LOAD))
        if self.dialog.command in _REPORTING:
            self.addOutput(QgsProcessingOutputHtml("REPORT", "geopop's report"))
        if self.dialog.command == "init":
            self.addOutput(QgsProcessingOutputFile("PROJECT_FILE", "Project file"))
        if self.dialog.command == "validate":
            self.addOutput(QgsProcessingOutputString("SCORES", "Scores"))

    def preprocessParameters(self, parameters: Parameters) -> dict[str, object]:
        """Leaves out what is unset, which would fill the log and the history."""
        untouched = {one.name: one.default is True for one in self.dialog.fields if one.is_switch}
        return {
            name: value
            for name, value in parameters.items()
            if is_set(value) and value is not untouched.get(name)
        }

    def processAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, object]:
        listener = Listener(self.dialog, self.remembered.version, feedback)
        scratch = Path(tempfile.mkdtemp(prefix="geopop-"))
        try:
            found = program.find(self.remembered, ProcessingConfig.getSetting(SETTING) or "")
            form = Form(self.dialog, self, parameters, Files(scratch, context, feedback))
            out = form.out()
            arguments = form.arguments(out)
            folder = out if self.writes_folder or out is None else out.parent
            before, is_new = _contents(folder), folder is not None and not folder.exists()
            ending = program.Ending(1)
            if not feedback.isCanceled():
                ending = program.run(found, arguments, scratch, listener, feedback.isCanceled)
        except program.NotInstalled as error:
            raise QgsProcessingException(str(error)) from None
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

        status, summary = ending.status, ending.output
        # Runs that write one file may share a folder, and what is hidden there may be another's.
        if ending.killed and folder is not None and (is_new or self.writes_folder):
            program.clear_up(folder, before, is_new)
        if status and feedback.isCanceled():
            context.setLayersToLoadOnCompletion({})
            feedback.pushInfo("Cancelled. Nothing was written.")
            return {}
        if status:
            raise QgsProcessingException(
                listener.error or f"geopop stopped with status {status}. The log has what it said."
            )
        feedback.pushConsoleInfo(summary.rstrip().replace("  ", "\xa0\xa0"))  # keeps columns
        out = out or listener.folder
        self.results = {"OUT": out and str(out)}
        if self.dialog.command == "init" and out is not None:
            self.results["PROJECT_FILE"] = str(out / "project.toml")
            feedback.pushInfo("To run it, choose that file in the tool “Run a project file”.")
        if self.dialog.command == "validate":
            self.results["SCORES"] = summary
        if self.writes_folder:
            written = [path for path, at in _contents(out).items() if before.get(path) != at]
            self.to_load = written if form.is_ticked(_LOAD.name) else []
            if out is not None and out / "report.html" in written:
                self.results["REPORT"] = str(out / "report.html")
        return self.results

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, object]:
        out = str(self.results.get("OUT"))
        if not self.writes_folder and context.willLoadLayerOnCompletion(out):
            # Processing opens it without the style that lies beside it.
            QgsProcessingUtils.mapLayerFromString(out, context).loadDefaultStyle()
        if self.to_load and context.project() is not None:
            add_results(self.to_load, f"geopop {self.dialog.command}", context.project())
        if self.to_load and "REPORT" in self.results:
            offer_report(Path(str(self.results["REPORT"])))
        return self.results
