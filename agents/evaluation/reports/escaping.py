r"""Keeps users' text as text in Markdown and in LaTeX.

Libraries that turn Unicode into LaTeX use commands from further packages and font encodings. A
table from here must compile in a paper that loads only booktabs, so the commands are listed here.
"""

import re
import unicodedata

# CommonMark lets a backslash escape any punctuation, but MkDocs (Python-Markdown) only these.
BACKSLASH_ESCAPES = frozenset("\\`*_[]{}#|.")
# Markup in either dialect, and what GitHub would turn into a link, an emoji or mathematics.
MARKDOWN_MARKUP = re.compile(r"[\\`*_\[\]{}<>|&~$#@]|:(?=/|\w+:)|(?<=www)\.")

# XeLaTeX and LuaLaTeX, which define \Uchar, set the character. pdfLaTeX sets its code point.
UNICODE_COMMAND = r"\cssmpchar"
UNICODE_DEFINITION = (
    rf"\providecommand{{{UNICODE_COMMAND}}}[2]{{\ifdefined\Uchar#1\else\texttt{{[U+#2]}}\fi}}"
)

_TEXT_COMMANDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "`": "textasciigrave",
    "'": "textquotesingle",
    "–": "textendash",
    "—": "textemdash",
    "‘": "textquoteleft",
    "’": "textquoteright",
    "“": "textquotedblleft",
    "”": "textquotedblright",
    "…": "textellipsis",
    "°": "textdegree",
    "€": "texteuro",
    "£": "pounds",
    "ß": "ss",
    "æ": "ae",
    "Æ": "AE",
    "œ": "oe",
    "Œ": "OE",
    "ø": "o",
    "Ø": "O",
    "ł": "l",
    "Ł": "L",
    "ı": "i",
}
_GREEK_LETTERS = dict(
    zip(
        "αβγδεϵζηθϑικλμµνξπρσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa lambda "
            "mu mu nu xi pi rho sigma varsigma tau upsilon varphi phi chi psi omega "
            "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
        ),
        strict=True,
    )
)
_MATH_COMMANDS = _GREEK_LETTERS | {
    "±": "pm",
    "×": "times",
    "·": "cdot",
    "≤": "leq",
    "≥": "geq",
    "≠": "neq",
    "≈": "approx",
    "∞": "infty",
    "→": "rightarrow",
    "←": "leftarrow",
    "∇": "nabla",
    "∂": "partial",
    "ℓ": "ell",
}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"\\{name}{{}}" for character, name in _TEXT_COMMANDS.items()},
    **{character: f"$\\{name}$" for character, name in _MATH_COMMANDS.items()},
    # TeX has no commands for the Greek letters that look like Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "\N{NO-BREAK SPACE}": "~",
    # After the end of a row, these two would be read as a part of that command.
    "[": "{[}",
    "*": "{*}",
}
_ACCENT_COMMANDS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING DOT BELOW}": "d",
    "\N{COMBINING CEDILLA}": "c",
}
_SCRIPT_COMMANDS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}
_LIGATURE = re.compile(r"([-,])(?=\1)")  # TeX would set -- as a dash, and ,, as a quotation mark


def escape_markdown(text: str) -> str:
    """Return Markdown that shows this text, in CommonMark, on GitHub and in MkDocs alike."""

    def escaped(match: re.Match[str]) -> str:
        character = match.group()
        if character in BACKSLASH_ESCAPES:
            return f"\\{character}"
        return f"&#{ord(character)};"

    return MARKDOWN_MARKUP.sub(escaped, text)


def escape_latex(text: str) -> str:
    """Return LaTeX that shows this text. If it has `UNICODE_COMMAND`, define that first."""
    characters = unicodedata.normalize("NFC", text)
    return _LIGATURE.sub(r"\1{}", "".join(map(_latex_character, characters)))


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character.isascii():
        return character

    base, *accents = list(unicodedata.normalize("NFD", character))
    if len(accents) == 1 and accents[0] in _ACCENT_COMMANDS and base.isascii() and base.isalpha():
        return f"\\{_ACCENT_COMMANDS[accents[0]]}{{{base}}}"
    if accents == ["\N{COMBINING ACUTE ACCENT}"] and base in _GREEK_LETTERS:
        return f"$\\acute{{\\{_GREEK_LETTERS[base]}}}$"

    kind, _, _ = unicodedata.decomposition(character).partition(" ")
    if kind in _SCRIPT_COMMANDS:
        ordinary = unicodedata.normalize("NFKC", character)
        return f"\\{_SCRIPT_COMMANDS[kind]}{{{escape_latex(ordinary)}}}"
    return f"{UNICODE_COMMAND}{{{character}}}{{{ord(character):04X}}}"
