"""The leaderboard in Markdown and in LaTeX."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from tank_gym.reports.escaping import LATEX_PREAMBLE, latex_text, markdown_text
from tank_gym.reports.leaderboard.ranking import FORMAT_VERSION, Leaderboard, Ranking
from tank_gym.results import card
from tank_gym.results.tables import cells, header

_STAMP = f"tank-gym leaderboard, format_version {FORMAT_VERSION}"
_KEY = (
    "IAE is in cm s, and lower is better. The objective adds a scenario's prices. The score is 0 for hold and 100 for "
    "the optimum, which sees the future, and the ratio is the objective divided by the optimum's. Policies "
    "share a rank where a paired bootstrap cannot tell them apart."
)
_TABLES_PER_CLEARPAGE = 14  # LaTeX fails if too many tables wait to be placed
_CARD_HEADER = ("policy", *card.COLUMNS, "preparation")
_BOLD_NOTE = "Policies in bold are from the results files, and the others are reference results."


def as_markdown(leaderboard: Leaderboard) -> str:
    lines = [f"<!-- {_STAMP} -->", "", "# tank-gym leaderboard", ""]
    for title, key, rows in _cards(leaderboard.card):
        lines += [f"## {title}", "", key, ""]
        lines += _markdown_table(_CARD_HEADER, _card_body(rows, markdown_text))
    lines += [_KEY, ""]
    for ranking in leaderboard.rankings:
        lines += [f"## {markdown_text(ranking.board.title)}", "", f"Fingerprint `{ranking.board.fingerprint}`.", ""]
        lines += _markdown_table(header(ranking.board), _body(ranking, markdown_text, "**{}**"))
        notes = _notes(ranking)
        if notes:
            lines += [f"- {markdown_text(note)}" for note in notes]
            lines.append("")
    lines.append(markdown_text(" ".join(leaderboard.provenance)))
    return "\n".join(lines) + "\n"


def _markdown_table(names: Sequence[str], body: list[list[str]]) -> list[str]:
    alignments = [":--" if name == "policy" else "--:" for name in names]
    lines = [f"| {' | '.join(row)} |" for row in [names, alignments, *body]]
    return [*lines, ""]


def as_latex(leaderboard: Leaderboard) -> str:
    comments = [_STAMP, r"Needs \usepackage{booktabs}.", _KEY, *map(latex_text, leaderboard.provenance)]
    lines = [f"% {comment}" for comment in comments] + [LATEX_PREAMBLE]
    cards = list(_cards(leaderboard.card))
    for title, key, rows in cards:
        lines += _latex_table(latex_text(f"{title}. {key}"), _CARD_HEADER, _card_body(rows, latex_text), [])
    for number, ranking in enumerate(leaderboard.rankings, len(cards)):
        if number > 0 and number % _TABLES_PER_CLEARPAGE == 0:
            lines.append(r"\clearpage")
        board = ranking.board
        caption = rf"{latex_text(board.title)}. Fingerprint \texttt{{{board.fingerprint}}}."
        lines += _latex_table(caption, header(board), _body(ranking, latex_text, r"\textbf{{{}}}"), _notes(ranking))
    return "\n".join(lines) + "\n"


def _latex_table(caption: str, names: Sequence[str], body: list[list[str]], notes: list[str]) -> list[str]:
    def line(texts: Iterable[str]) -> str:
        return rf"{' & '.join(texts)} \\"

    columns = "".join("l" if name == "policy" else "r" for name in names)
    return [
        "",
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line(map(latex_text, names)),
        r"\midrule",
        *map(line, body),
        r"\bottomrule",
        r"\end{tabular}",
        *(rf"\par\smallskip\raggedright {latex_text(note)}" for note in notes),
        r"\end{table}",
    ]


def _cards(report_card: card.Card) -> Iterator[tuple[str, str, list[card.CardLine]]]:
    """The title, the key and the lines of each card."""
    if report_card.lines:
        yield "Report card", report_card.key, report_card.lines
    for paper in report_card.papers:
        yield f"The laws of {paper.source}, on {paper.rig}", report_card.key_of_papers, paper.lines


def _card_body(rows: list[card.CardLine], escape: Callable[[str], str]) -> list[list[str]]:
    return [[escape(row.policy), *map(str, row.grades.values()), row.preparation] for row in rows]


def _body(ranking: Ranking, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    """The cells of each row. `bold` is a format string that makes a name bold."""
    body = []
    for row in ranking.rows:
        rank, policy, *numbers = cells(ranking.board, row)
        name = escape(policy)
        body.append([rank, bold.format(name) if ranking.is_highlighted(row.score) else name, *numbers])
    return body


def _notes(ranking: Ranking) -> list[str]:
    if any(ranking.is_highlighted(row.score) for row in ranking.rows):
        return [_BOLD_NOTE, *ranking.remarks]
    return ranking.remarks
