"""Setting a result beside what a paper printed."""

from typing import NamedTuple

REPRODUCED, NOT_REPRODUCED, NOT_CHECKABLE = "reproduced", "not reproduced", "not checkable"


class Check(NamedTuple):
    subject: str
    published: str
    ours: str
    verdict: str


def claim(subject: str, published: str, ours: str, holds: object) -> Check:
    return Check(subject, published, ours, REPRODUCED if holds else NOT_REPRODUCED)


def value(subject: str, published: float, ours: float, tolerance: float) -> Check:
    """Reproduced if ours is within a share `tolerance` of the published number."""
    gap = ours / published - 1
    return claim(subject, f"{published:,.7g} (±{tolerance:.0%})", f"{number(ours)} ({gap:+.1%})", abs(gap) <= tolerance)


def lower(subject: str, published: str, less: float, more: float) -> Check:
    """Reproduced if `less` really is the lower of our two numbers."""
    return claim(subject, published, f"{number(less)} against {number(more)}", less < more)


def unknowable(subject: str, published: str, reason: str) -> Check:
    return Check(subject, published, reason, NOT_CHECKABLE)


def number(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}"
