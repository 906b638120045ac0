"""Other paths to modules, such as `crlb_lab.page`, which readers' notebooks and programs import."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES = {
    "aperture": "older.aperture",
    "baselines": "estimators.baselines",
    "bound_command": "commands.bound_command",
    "claims": "audit.claims",
    "cli": "commands.cli",
    "codebook_file": "files.codebook_file",
    "estimation": "estimators.estimation",
    "explorer": "sliders.explorer",
    "fitting": "estimators.fitting",
    "geometry": "arrays.geometry",
    "harness": "trials.harness",
    "launch": "commands.launch",
    "least_error": "real_error.least_error",
    "link": "older.link_calls",
    "literal": "audit.literal",
    "live": "pages.live",
    "outputs": "files.outputs",
    "page": "pages.page",
    "paper": "audit.paper",
    "parameters": "pages.parameters",
    "path_columns": "files.path_columns",
    "path_file": "files.path_file",
    "planar": "older.planar",
    "posterior": "estimators.posterior",
    "refresh": "running.refresh",
    "report": "trials.report",
    "reproduce": "running.reproduce",
    "rician": "estimators.rician",
    "runner": "running.runner",
    "simulation": "estimators.simulation",
    "style": "pages.style",
    "text_table": "files.text_table",
    "valid_bound": "real_error.valid_bound",
    "wideband": "older.wideband",
    "arrays.aperture": "older.aperture",
    "arrays.planar": "older.planar",
    "arrays.wideband": "older.wideband",
    "files.paths": "arrays.paths",
    "links.link": "older.link_calls",
    "links.lone_trials": "older.lone_trials",
    "links.lookalikes": "older.link_calls",
    "links.reach": "older.link_calls",
    "links.setup": "older.link_calls",
    "real_error.harness": "trials.harness",
    "real_error.report": "trials.report",
}


class AliasImporter:
    """Answers an import of a short path with the very module that it stands for."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, short = name.partition(".")
        if package != "crlb_lab" or short not in MODULES:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do: `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_full_name(module.__name__))

    def get_code(self, name: str) -> Any:
        """For `python -m`."""
        spec: Any = importlib.util.find_spec(_full_name(name))
        return spec.loader.get_code(spec.name)


def _full_name(alias: str) -> str:
    return "crlb_lab." + MODULES[alias.removeprefix("crlb_lab.")]
