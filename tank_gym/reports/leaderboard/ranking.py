"""What every format of the leaderboard shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from tank_gym.results import tables
from tank_gym.results.board import Board
from tank_gym.results.card import Card
from tank_gym.results.results import installed_versions
from tank_gym.results.score import Score
from tank_gym.results.standings import Standing, standings

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Ranking:
    """A board with its standings, which are kept because their bootstrap is slow."""

    board: Board
    rows: list[Standing]

    @classmethod
    def of(cls, board: Board) -> "Ranking":
        return cls(board, standings(board))

    @property
    def remarks(self) -> list[str]:
        return tables.remarks(self.board, self.rows)

    def is_highlighted(self, score: Score) -> bool:
        """Whether this is a user's own policy among reference results."""
        among_references = any(other.reference for other in self.board.scores)
        return among_references and not score.reference and score is not self.board.optimum


@dataclass(frozen=True)
class Leaderboard:
    """`versions` are those of the packages that made the user's results files."""

    rankings: list[Ranking]
    versions: Mapping[str, str]

    @cached_property
    def card(self) -> Card:
        return Card([ranking.board for ranking in self.rankings])

    @property
    def has_references(self) -> bool:
        return any(line.is_reference for line in self.card.lines)

    @property
    def provenance(self) -> list[str]:
        """Sentences that give the versions of the packages."""
        sentences = []
        if self.versions:
            sentences.append(f"The results files were made with {_listed(self.versions)}.")
        sentences.append(f"Written with {_listed(installed_versions())}.")
        return sentences


def _listed(versions: Mapping[str, str]) -> str:
    return "; ".join(f"{package} {number}" for package, number in versions.items())
