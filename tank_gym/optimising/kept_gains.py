"""Tuned gains for a plant that has none shipped, kept in a folder beside its file."""

import hashlib
import json
from pathlib import Path

from tank_gym.environments import Setup
from tank_gym.files import make_folder
from tank_gym.optimising.tuning import tune
from tank_gym.policies import Policy


def gains_folder(setup: Setup) -> Path:
    """Its name changes with anything that the gains depend on, so that stale ones are never used."""
    facts = [setup.base_plant.spec.as_brief_data(), setup.scenario.as_brief_data(), setup.reward]
    digest = hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:8]
    return Path(setup.base_plant.origin).with_suffix(".gains") / f"{_file_name(setup.scenario.name)}-{digest}"


def kept_gains(name: str, kind: type[Policy], setup: Setup, anew: bool = False) -> Path:
    """The file of this policy's gains. It is tuned unless the file is there."""
    path = gains_folder(setup) / f"{_file_name(name)}.toml"
    if anew or not path.is_file():
        make_folder(path.parent)
        tune(kind, setup, name=name).save(path)
    return path


def _file_name(text: str) -> str:
    return "".join(character if character.isalnum() or character in "-_" else "_" for character in text)[-80:]
