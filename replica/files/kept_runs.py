"""A folder of finished runs, each in a file of its own, so that an interrupted batch can go on."""

import hashlib
import json
from pathlib import Path

from amp.running.outcomes import Outcome
from amp.running.parallel import Task
from replica.files.writing import write_text
from symbolic.errors import InputError

RUN_VERSION = 1


class KeptRuns:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use '{self.folder}' as a folder: {error.strerror}") from None

    def _file(self, task: Task) -> Path:
        digest = hashlib.sha256(json.dumps(task.key, sort_keys=True).encode()).hexdigest()
        return self.folder / f"run-{digest[:16]}.json"

    def get(self, task: Task) -> Outcome | None:
        try:
            saved = json.loads(self._file(task).read_text(encoding="utf-8"))
            return saved["outcome"] if saved["version"] == RUN_VERSION and saved["task"] == task.key else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, task: Task, outcome: Outcome) -> None:
        saved = {"format": "run", "version": RUN_VERSION, "task": task.key, "outcome": outcome}
        write_text(self._file(task), json.dumps(saved))
