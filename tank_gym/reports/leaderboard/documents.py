"""The leaderboard in Markdown and in LaTeX."""

from collections.abc import Callable, Iterable

from tank_gym.reports.escaping import LATEX_PREAMBLE, latex_text, markdown_text
from tank_gym.reports.leaderboard.ranking import FORMAT_VERSION, Leaderboard, Ranking
from tank_gym.results import card
from tank_gym.results.tables import cells, header

_STAMP = f"tank-gym leaderboard, format_version {FORMAT_VERSION}"
_KEY = (
    "IAE is in cm s, and lower is better. The objective adds a scenario's prices. The score is 0 for hold and 100 for "
    "the optimum, which sees the future, and the ratio is to the optimum. Policies share a rank where a paired "
    "bootstrap cannot tell them apart."
)
_OWN = "Policies in bold are from the results files, and the others are reference results."


def as_markdown(leaderboard: Leaderboard) -> str:
    def line(texts: Iterable[str]) -> str:
        return f"| {' | '.join(texts)} |"

    lines = [f"<!-- {_STAMP} -->", "", "# tank-gym leaderboard", ""]
    if leaderboard.card:
        lines += [
            "## Report card",
            "",
            card.KEY,
            "",
            line(("policy", *card.COLUMNS)),
            line([":--", *["--:"] * len(card.COLUMNS)]),
        ]
        lines += [*(line([markdown_text(row.policy), *map(str, row.grades.values())]) for row in leaderboard.card), ""]
    lines += [_KEY, ""]
    for ranking in leaderboard.rankings:
        lines += [f"## {markdown_text(ranking.board.title)}", "", f"Fingerprint `{ranking.board.fingerprint}`.", ""]
        lines += [line(names := header(ranking.board)), line(":--" if name == "policy" else "--:" for name in names)]
        lines += [*map(line, _body(ranking, markdown_text, "**{}**")), ""]
        if notes := _notes(ranking):
            lines += [*(f"- {markdown_text(note)}" for note in notes), ""]
    return "\n".join([*lines, markdown_text(" ".join(leaderboard.provenance)), ""])


def as_latex(leaderboard: Leaderboard) -> str:
    def line(texts: Iterable[str]) -> str:
        return rf"{' & '.join(texts)} \\"

    comments = [_STAMP, r"Needs \usepackage{booktabs}.", _KEY, *map(latex_text, leaderboard.provenance)]
    lines = [f"% {comment}" for comment in comments] + [LATEX_PREAMBLE]
    for ranking in leaderboard.rankings:
        board = ranking.board
        columns = "".join("l" if name == "policy" else "r" for name in header(board))
        lines += [
            "",
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{latex_text(board.title)}. Fingerprint \texttt{{{board.fingerprint}}}.}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            line(map(latex_text, header(board))),
            r"\midrule",
            *map(line, _body(ranking, latex_text, r"\textbf{{{}}}")),
            r"\bottomrule",
            r"\end{tabular}",
            *(rf"\par\smallskip\raggedright {latex_text(note)}" for note in _notes(ranking)),
            r"\end{table}",
        ]
    return "\n".join([*lines, ""])


def _body(ranking: Ranking, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    body = []
    for row in ranking.rows:
        rank, policy, *numbers = cells(ranking.board, row)
        name = escape(policy)
        body.append([rank, bold.format(name) if ranking.stands_out(row.score) else name, *numbers])
    return body


def _notes(ranking: Ranking) -> list[str]:
    return [_OWN] * any(ranking.stands_out(row.score) for row in ranking.rows) + ranking.remarks
