"""A table in LaTeX.

great-tables is not used here: it leaves signs such as ≥ as they are, which stops pdfLaTeX, and it
neither indents levels nor fits a wide table to the page.
"""

import re

from cuminc._display.layout import Layout, Row, wrapped

#: A longer table goes on in another float.
_ROWS_ON_A_PAGE = 42
#: Labels of more characters wrap.
_LONG_LABEL = 40
#: LaTeX numbers a caption by itself.
_NUMBER = re.compile(r"^Table \d+[.:] ")
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma"
)
_GREEK += " sigma tau upsilon phi chi psi omega"
_SYMBOLS = {
    **{chr(at): f"\\{name}" for at, name in enumerate(_GREEK.split(), 0x3B1) if name != "o"},
    "\N{GREEK CAPITAL LETTER DELTA}": r"\Delta",
    "\N{GREATER-THAN OR EQUAL TO}": r"\geq",
    "\N{LESS-THAN OR EQUAL TO}": r"\leq",
    "\N{NOT EQUAL TO}": r"\neq",
    "\N{ALMOST EQUAL TO}": r"\approx",
    "\N{MINUS SIGN}": "-",
    "\N{INFINITY}": r"\infty",
    **{chr(0x2080 + digit): f"{{}}_{digit}" for digit in range(10)},
    **{chr(0x2070 + digit): f"{{}}^{digit}" for digit in (0, 4, 5, 6, 7, 8, 9)},
}
_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        # At the start of a row, these would be read as belonging to the line break before it.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        **{sign: f"${command}$" for sign, command in _SYMBOLS.items()},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "\N{NO-BREAK SPACE}": "~",
    }
)


def _escaped(text: str) -> str:
    """Two hyphens stay two, and do not become a dash."""
    return re.sub("-(?=-)", "-{}", text.translate(_ESCAPES))


def _title(text: str, width: int) -> str:
    lines = [_escaped(line) for line in wrapped(text, width)]
    joined = r"\\".join(lines)
    return (
        joined
        if len(lines) == 1
        else rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{joined}\end{{tabular}}"
    )


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(layout: Layout) -> list[str]:
    widths = layout.widths()
    lines = []
    for spans in layout.tiers():
        cells = [""]
        rules = []
        for title, start, end in spans:
            room = sum(widths[start:end]) + 2 * (end - start)
            cells.append(rf"\multicolumn{{{end - start}}}{{c}}{{{_title(title, room)}}}")
            rules += [rf"\cmidrule(lr){{{start + 2}-{end + 1}}}"] * bool(title)
        lines += [_line(cells), " ".join(rules)]
    return [*lines, _line([_escaped(layout.corner), *map(_title, layout.titles, widths)])]


def _body_line(row: Row, *, wraps: bool) -> str:
    label = rf"\textbf{{{_escaped(row.label)}}}" if row.bold else _escaped(row.label)
    label = r"\quad{}" * row.indented + label
    if wraps:
        label = rf"\parbox[t]{{{_LONG_LABEL // 2}em}}{{\raggedright\hangindent=2em {label}\strut}}"
    return _line([label, *map(_escaped, row.cells)])


def _float(layout: Layout, start: int) -> list[str]:
    lines = [r"\begin{table}[htbp]", r"\centering"]
    if layout.caption:
        caption = rf"\caption{{{_escaped(_NUMBER.sub('', layout.caption))}}}"
        lines.append(
            r"\tablename~\thetable{} (continued)\par\medskip" if start else caption + r"\medskip"
        )
    lines += [
        r"\small",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'c' * len(layout.headers)}}}",
        r"\toprule",
        *_head(layout),
        r"\midrule",
    ]
    for row in layout.rows[start : start + _ROWS_ON_A_PAGE]:
        lines.append(_body_line(row, wraps=len(row.label) > _LONG_LABEL))
    lines += [r"\bottomrule", r"\end{tabular}}"]
    if layout.notes and start + _ROWS_ON_A_PAGE >= len(layout.rows):
        notes = " ".join(map(_escaped, layout.notes))
        lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
    return [*lines, r"\end{table}"]


def latex(layout: Layout) -> str:
    starts = range(0, max(len(layout.rows), 1), _ROWS_ON_A_PAGE)
    lines = [line for start in starts for line in _float(layout, start)]
    return "\n".join([r"% Needs \usepackage{booktabs,graphicx}", *lines, ""])
