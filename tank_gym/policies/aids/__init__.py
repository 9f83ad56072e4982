"""Aids: blocks such as a filter, which every tuned policy may get, whether it is a baseline or a user's."""

from collections.abc import Collection

from tank_gym.errors import InputError, unknown
from tank_gym.policies.aids.aid import Aid
from tank_gym.policies.aids.anticipation import Anticipation
from tank_gym.policies.aids.backlash import Gap, Slack
from tank_gym.policies.aids.filter import Filter
from tank_gym.policies.aids.observer import LevelObserver

__all__ = ["USUAL_AIDS", "Aid", "aids_named"]

_AIDS = {aid.name: aid for aid in (Filter, Gap, LevelObserver, Anticipation, Slack)}  # in the order in which they act
USUAL_AIDS = tuple(name for name, aid in _AIDS.items() if aid.optional)


def aids_named(names: Collection[str]) -> list[type[Aid]]:
    """The aids with these names, in the order in which they act."""
    if isinstance(names, str):
        raise InputError(f"declare_aids() gives {names!r}. Give a list of names, such as [{names!r}].")
    for name in names:
        if name not in _AIDS:
            raise InputError(f"declare_aids(): {unknown('aid', name, _AIDS)}")
    return [aid for name, aid in _AIDS.items() if name in names]
