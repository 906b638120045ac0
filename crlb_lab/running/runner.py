"""Run notebooks through papermill, several at a time, each in a scratch folder."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import nbformat

from crlb_lab.pages.parameters import read_notebook
from crlb_lab.running import workspace
from crlb_lab.running.values import assignments, plain

_PAPERMILL = "import json, sys, papermill; papermill.execute_notebook(**json.loads(sys.argv[1]))"
# papermill fills in any {name} in a notebook's path, so it is given only these fixed names.
_INPUT = "input.ipynb"
_OUTPUT = "executed.ipynb"
_LOG = "log"
# Each notebook holds its own kernel in memory, so a machine with many cores is not filled.
_MOST_WORKERS = 4
# Too short to notice, and long enough to leave the cores to the notebooks.
_POLL_SECONDS = 0.05
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
# IPython marks the line that failed like this: "----> 3 assert x > 0".
_MARKED_LINE = re.compile(r"^-+> +\d+ +(.*)", re.MULTILINE)


@dataclass(frozen=True)
class Run:
    source: Path
    executed: Any  # the notebook with its outputs, or None if it never started
    files: dict[str, bytes]  # what it wrote into its output folder, by the path from there
    error: str | None


@dataclass(frozen=True)
class _Started:
    source: Path
    folder: Path  # papermill's own files
    working: Path  # the notebook's current folder
    process: subprocess.Popen[bytes]
    began: float


def run_all(
    jobs: Mapping[Path, Mapping[str, Any]], workers: int | None = None, timeout: int = 1800
) -> Generator[Run, None, None]:
    """Yield each notebook's run as it ends. Closing the iterator stops those under way."""
    workers = workers or min(joblib.cpu_count(), _MOST_WORKERS)  # heeds a container's quota
    waiting = list(jobs)
    active: list[_Started] = []
    done = 0
    with tempfile.TemporaryDirectory(prefix="crlb-", ignore_cleanup_errors=True) as scratch:
        environment = _environment(Path(scratch))
        try:
            while waiting or active:
                if waiting and len(active) < workers:
                    source = waiting.pop(0)
                    folder = Path(tempfile.mkdtemp(dir=scratch))
                    active.append(_start(source, jobs[source], folder, environment, timeout))
                    print(f"      {source.stem} started", flush=True)
                ended = [job for job in active if job.process.poll() is not None]
                for job in ended:
                    active.remove(job)
                    done += 1
                    run = _collect(job)
                    outcome = "FAILED" if run.error else "ran"
                    seconds = time.monotonic() - job.began
                    count = f"[{done}/{len(jobs)}]"
                    print(f"{count} {job.source.stem} {outcome} in {seconds:.0f} s", flush=True)
                    yield run
                time.sleep(_POLL_SECONDS)
        finally:
            for job in active:
                job.process.kill()  # its kernel follows: ipykernel exits when its parent does
                job.process.wait()


def _environment(scratch: Path) -> dict[str, str]:
    """A kernel of our own, because the `python3` one may belong to another Python."""
    kernel = scratch / "kernels" / "python3"
    kernel.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "language": "python", "display_name": "Python 3"}
    (kernel / "kernel.json").write_text(json.dumps(spec))

    environment = dict(os.environ)
    environment["JUPYTER_PATH"] = str(scratch)
    environment.pop("MPLBACKEND", None)  # another backend would keep figures out of the notebook
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")  # the notebooks already share the cores
    return environment


def _start(
    source: Path, values: Mapping[str, Any], folder: Path, environment: dict[str, str], timeout: int
) -> _Started:
    notebook = read_notebook(source)
    if values:
        _inject(notebook, values)
    (folder / _INPUT).write_text(json.dumps(notebook))
    working = workspace.prepare(folder, values.values())
    call = {
        "input_path": _INPUT,
        "output_path": _OUTPUT,
        "cwd": str(working),
        "kernel_name": "python3",
        "execution_timeout": timeout,
        "progress_bar": False,
        "request_save_on_cell_execute": False,
    }
    command = [sys.executable, "-c", _PAPERMILL, json.dumps(call)]
    with (folder / _LOG).open("wb") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    return _Started(source, folder, working, process, time.monotonic())


def _inject(notebook: Any, values: Mapping[str, Any]) -> None:
    """Add the cell that papermill would add, except that tuples and paths do not become text."""
    nbformat.v4.upgrade(notebook)  # older formats have no place for the new cell's id
    cells = [cell for cell in notebook.cells if not _tagged(cell, "injected-parameters")]
    after_defaults = [number for number, cell in enumerate(cells, 1) if _tagged(cell, "parameters")]
    injected = nbformat.v4.new_code_cell(assignments(values))
    injected.metadata.tags = ["injected-parameters"]
    cells.insert(max(after_defaults, default=0), injected)
    notebook.cells = cells
    notebook.metadata.papermill = {"parameters": plain(values)}


def _tagged(cell: Any, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def _collect(job: _Started) -> Run:
    output = job.folder / _OUTPUT
    executed = nbformat.read(output, as_version=4) if output.exists() else None
    status = job.process.returncode
    if status == 0:
        return Run(job.source, executed, workspace.results(job.working), None)
    error = _cell_error(executed) or _logged_error(job.folder / _LOG) or f"exit status {status}"
    return Run(job.source, executed, {}, error)


def _cell_error(executed: Any) -> str | None:
    if executed is None:
        return None
    for cell in executed.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "error":
                message = output.evalue or _failing_line(output)
                return f"cell {cell.execution_count}: {output.ename}: {message}"
    return None


def _failing_line(output: Any) -> str:
    """A bare assert has no message, so quote it."""
    traceback = _COLOUR_CODE.sub("", "\n".join(output.traceback))
    marked = _MARKED_LINE.search(traceback)
    return marked[1] if marked else ""


def _logged_error(log: Path) -> str | None:
    """papermill's own last error, such as a timeout or a kernel that died."""
    for line in reversed(log.read_text(errors="replace").splitlines()):
        if "Error" in line and not line.startswith(" "):  # indented lines are quoted code
            return line
    return None
