"""Users' text as text, in each format of a table."""

import re
import unicodedata

from mnlqr_cli.errors import printable

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_LATEX |= {"[": "{[}", "]": "{]}", "*": "{*}", "−": "$-$", "⋆": r"$\star$", "∞": r"$\infty$"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {digit: f"$_{index}$" for index, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_LATEX |= {digit: f"$^{index}$" for index, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
# LaTeX has no command for a Greek letter that looks like a Latin one.
_LATEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)) | {"ς": r"$\varsigma$"}


_SYMBOLS = "≤ leq ≥ geq ≠ neq ≈ approx × times ± pm → to ← leftarrow · cdot √ surd ‖ Vert ∑ sum"
_LATEX |= {sign: f"$\\{name}$" for sign, name in re.findall(r"(\S) (\w+)", _SYMBOLS)}
_IN_ANY_LATEX = re.compile("[\x00-\x7fÀ-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ°–—‘’“”†‡]")  # with its default fonts


def one_line(text: str) -> str:
    """Return a text on one line, without control characters."""
    return printable(text).replace("\n", " ")


def for_markdown(text: str) -> str:
    """Return a text with Markdown's special characters escaped."""
    return re.sub(r"([\\`*|<>\[\]$&~#]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def for_csv(text: str) -> str:
    """Return a text as a field of CSV, of which a spreadsheet takes no part for a formula.

    That holds whether the spreadsheet splits at commas or at semicolons.
    """
    text = re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", one_line(text))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"]', text) else text


def for_latex(text: str) -> str:
    """Return a text with LaTeX's special characters and Greek letters as commands."""
    return "".join(_LATEX.get(character) or _greek(character) for character in text)


def latex_needs(text: str) -> str:
    """Return what a document must have to typeset this LaTeX, or "" if any will do."""
    if not (others := "".join(dict.fromkeys(_IN_ANY_LATEX.sub("", text)))):
        return ""
    return f"This needs XeLaTeX or LuaLaTeX, the package fontspec, and a font that has {others}"


def _greek(character: str) -> str:
    """Return the LaTeX command of a Greek letter, also in a form such as µ or ϑ.

    Any other character is returned as it is.
    """
    letter = unicodedata.normalize("NFKD", character)[0]
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not found or not "Α" <= letter <= "ω":
        return character
    name = found[2].lower().replace("lamda", "lambda")
    return _LATEX.get(letter) or f"$\\{name if found[1] == 'SMALL' else name.capitalize()}$"
