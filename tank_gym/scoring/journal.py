"""Finished jobs on disk, so that a killed run resumes."""

import contextlib
import functools
import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tank_gym import __version__
from tank_gym.arrays import Array
from tank_gym.files import make_folder, replacing
from tank_gym.playing.rollout import Rollout
from tank_gym.policies import Effort
from tank_gym.policies.registry import source_files
from tank_gym.results.conditions import Conditions
from tank_gym.scoring.jobs import Job
from tank_gym.scoring.sources import digest

_FORMAT_VERSION = 2  # version 2 added `effort`
_METRIC_PREFIX = "metric:"


class Journal:
    """A folder with a file for each finished job.

    A job is identified by its episodes and its policy. Its file is used only if every file that it read is unchanged.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._digest = functools.cache(digest)

    def path(self, job: Job) -> Path:
        """The file of this job."""
        conditions = Conditions.of(job.setup)
        identity = [_FORMAT_VERSION, __version__, conditions.environment, conditions.physics(), job.seeds, job.policy]
        key = hashlib.sha256(repr(identity).encode())
        if isinstance(job.policy, str):
            for path in source_files(job.policy):
                key.update(path.read_bytes())
        return self.folder / f"job-{key.hexdigest()[:24]}.npz"

    def recall(self, path: Path) -> Rollout | None:
        """The stored result. None if it is missing, damaged or out of date."""
        try:
            with np.load(path) as stored:
                sources = json.loads(str(stored["sources"])) if "sources" in stored else {}
                if any(self._digest(source) != recorded for source, recorded in sources.items()):
                    return None
                return _rollout_from(stored)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def record(self, path: Path, rollout: Rollout) -> None:
        make_folder(self.folder)
        content: dict[str, Any] = {"format_version": _FORMAT_VERSION}
        content |= {_METRIC_PREFIX + name: values for name, values in rollout.metrics.items()}
        content |= {
            "actions": rollout.actions,
            "seconds": rollout.seconds_per_step,
            "note": rollout.note,
            "sources": json.dumps(rollout.sources),
            "trained": rollout.trained,
            "effort": json.dumps(rollout.effort),
        }
        with replacing(path) as draft:
            np.savez(draft, allow_pickle=False, **content)

    def discard(self) -> None:
        """Delete the journal's files, and its folder if nothing else is in it."""
        for path in [*self.folder.glob("job-*.npz"), *self.folder.glob(".*.draft.npz")]:
            path.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def _rollout_from(stored: Mapping[str, Array]) -> Rollout:
    """Files of older versions have no "trained" or "effort"."""
    effort = json.loads(str(stored["effort"])) if "effort" in stored else None
    return Rollout(
        metrics={key.removeprefix(_METRIC_PREFIX): stored[key] for key in stored if key.startswith(_METRIC_PREFIX)},
        actions=stored["actions"],
        seconds_per_step=float(stored["seconds"]),
        note=str(stored["note"]),
        trained="trained" in stored and bool(stored["trained"]),
        effort=Effort(*effort) if effort else None,
    )
