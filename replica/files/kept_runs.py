"""A folder of finished runs, one in each file, so that an interrupted batch can be resumed."""

import hashlib
import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from amp.running.outcomes import Outcome
from amp.running.parallel import Task
from amp.source_digest import source_digest
from replica import __version__
from replica.files.paths import as_path
from replica.files.writing import WriteError, writable, write_text
from symbolic.errors import InputError

# A run saved in another version of the file format is ignored, and computed again.
RUN_VERSION = 1
# The first release did not have these options, so the keys of its runs lack them.
_LATER_OPTIONS = ("least_damping", "most_steps")


def package_version() -> str:
    return f"{__version__}+{source_digest()}"


def _canonical(key: object) -> str:
    return json.dumps(key, sort_keys=True)


def _heading(task: Task) -> dict[str, object]:
    return {"format": "run", "version": RUN_VERSION, "package": package_version(), "task": task.key}


class KeptRuns:
    """Runs that another version of the package kept stay in the folder, and are used only with `reuse_old`."""

    def __init__(self, folder: str | Path, reuse_old: bool) -> None:
        self.folder, self.reuse_old = as_path(folder), reuse_old
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use '{self.folder}' as a folder: {error.strerror}") from None
        # This maps a task to the reason why its run could not be saved.
        self._failures: dict[str, str] = {}
        # Outcomes are indexed by task and then by package version, which is None for the first release.
        self._kept: dict[str, dict[str | None, Outcome]] = defaultdict(dict)
        for file in sorted(self.folder.glob("run-*.json")):
            with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
                saved = json.loads(file.read_text(encoding="utf-8"))
                if saved["version"] == RUN_VERSION and saved["outcome"].keys() >= Outcome.__required_keys__:
                    self._kept[_canonical(saved["task"])][saved.get("package")] = saved["outcome"]

    def _versions(self, task: Task) -> dict[str | None, Outcome]:
        first_release_key = {name: value for name, value in task.key.items() if name not in _LATER_OPTIONS}
        return self._kept[_canonical(task.key)] | self._kept[_canonical(first_release_key)]

    def get(self, task: Task) -> Outcome | None:
        versions = self._versions(task)
        return versions.get(package_version()) or (next(iter(versions.values()), None) if self.reuse_old else None)

    def notes_on(self, tasks: list[Task]) -> list[str]:
        kept = [self._versions(task) for task in tasks]
        count = sum(bool(versions) and package_version() not in versions for versions in kept)
        treatment = "were used as they are" if self.reuse_old else "were repeated; --reuse-old takes them as they are"
        notes = [f"{count} of the runs were kept by another version of replica, and {treatment}"] if count else []
        failures = [self._failures[key] for task in tasks if (key := _canonical(task.key)) in self._failures]
        if failures:
            notes.append(f"{len(failures)} of the runs are in this result but could not be kept: {failures[0]}")
        return notes

    def _file(self, task: Task) -> Path:
        digest = hashlib.sha256(_canonical(_heading(task)).encode()).hexdigest()
        return self.folder / f"run-{digest[:16]}.json"

    def check_writable(self, task: Task) -> None:
        writable(self._file(task))

    def keep(self, task: Task, outcome: Outcome) -> None:
        """Save a run. A failure to write becomes a note, as the other runs and the result do not depend on it."""
        try:
            write_text(self._file(task), json.dumps({**_heading(task), "outcome": outcome}))
        except WriteError as error:
            self._failures[_canonical(task.key)] = str(error)
