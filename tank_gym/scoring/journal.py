"""Finished jobs on disk, so that a killed run resumes."""

import contextlib
import functools
import hashlib
import json
import zipfile
from pathlib import Path

import numpy as np

from tank_gym import __version__
from tank_gym.files import make_folder, replacing
from tank_gym.playing.rollout import Rollout
from tank_gym.policies import Effort
from tank_gym.policies.registry import source_files
from tank_gym.results.board import Conditions
from tank_gym.scoring.jobs import Job
from tank_gym.scoring.sources import digest

_FORMAT_VERSION = 2  # which added `effort`
_METRIC = "metric:"


class Journal:
    """A job is known by its episodes and its policy, and counts only while every file that it read is unchanged."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._digest = folder, functools.cache(digest)

    def path(self, job: Job) -> Path:
        conditions = Conditions.of(job.setup)
        identity = [_FORMAT_VERSION, __version__, conditions.environment, conditions.physics(), job.seeds, job.policy]
        key = hashlib.sha256(repr(identity).encode())
        for path in source_files(job.policy) if isinstance(job.policy, str) else []:
            key.update(path.read_bytes())
        return self.folder / f"job-{key.hexdigest()[:24]}.npz"

    def recall(self, path: Path) -> Rollout | None:
        try:
            with np.load(path) as stored:
                sources = json.loads(str(stored["sources"])) if "sources" in stored else {}
                if any(self._digest(source) != known for source, known in sources.items()):
                    return None
                metrics = {key.removeprefix(_METRIC): stored[key] for key in stored if key.startswith(_METRIC)}
                trained = "trained" in stored and bool(stored["trained"])
                effort = json.loads(str(stored["effort"])) if "effort" in stored else None
                played = metrics, stored["actions"], float(stored["seconds"]), str(stored["note"])
                return Rollout(*played, trained=trained, effort=effort and Effort(*effort))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def record(self, path: Path, rollout: Rollout) -> None:
        make_folder(self.folder)
        arrays = {_METRIC + name: values for name, values in rollout.metrics.items()}
        rest = {"actions": rollout.actions, "seconds": rollout.seconds_per_step, "note": rollout.note}
        rest |= {
            "sources": json.dumps(rollout.sources),
            "trained": rollout.trained,
            "effort": json.dumps(rollout.effort),
        }
        with replacing(path) as draft:
            np.savez(draft, allow_pickle=False, format_version=_FORMAT_VERSION, **arrays, **rest)  # type: ignore[arg-type]

    def discard(self) -> None:
        for path in [*self.folder.glob("job-*.npz"), *self.folder.glob(".*.draft.npz")]:
            path.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()
