"""Any text in ASCII commands that pdflatex knows without a package."""

import re
import unicodedata
from itertools import groupby

from verifad.style import GREEK


def _commands(characters: str, names: str) -> dict[str, str]:
    return {c: "\\" + name for c, name in zip(characters, names.split(), strict=True)}


_TEXT = (
    {c: rf"\{c}" for c in "#$%&_{}"}
    | {
        c: command + "{}"
        for c, command in _commands(
            "\\^~<>|ßæÆœŒøØłŁıȷ§¶",
            "textbackslash textasciicircum textasciitilde textless textgreater textbar "
            "ss ae AE oe OE o O l L i j S P",
        ).items()
    }
    | {"[": "{[}", "*": "{*}", "–": "{--}", "—": "{---}", "‘": "{`}", "’": "{'}", "⁄": "/"}
    | {"“": "{``}", "”": "{''}"}
)
_MATH = (
    {letter: "\\" + name for name, letter in GREEK.items()}
    | {c: rf"\mathrm{{{like}}}" for c, like in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
    | _commands("εϵφϕϑϖϱς", "varepsilon epsilon varphi phi vartheta varpi varrho varsigma")
    | _commands(
        "ħℏℓ℘ℜℑℵ∂∇∆∞√∫∑∏",
        "hbar hbar ell wp Re Im aleph partial nabla Delta infty surd int sum prod",
    )
    | _commands(
        "±∓×·⋅÷∘•†‡☉⊙⊕⊗",
        "pm mp times cdot cdot div circ bullet dagger ddagger odot odot oplus otimes",
    )
    | _commands(
        "≤≥≠≈∼≡∝∈⊥∥⟨⟩", "leq geq neq approx sim equiv propto in perp parallel langle rangle"
    )
    | _commands("→←↔↑↓", "rightarrow leftarrow leftrightarrow uparrow downarrow")
    | {"°": r"{}^{\circ}", "′": r"{}^{\prime}", "−": "-"}
)
# Each combining accent, by its command in text and in mathematics.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0305": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", ""),
    "\u030c": ("v", "check"),
    "\u0323": ("d", ""),
    "\u0327": ("c", ""),
    "\u0331": ("b", ""),
    "\u20d7": ("", "vec"),
}
_SCRIPTS = {"<sub>": "_", "<super>": "^"}
_LETTER = re.compile(".[\u0300-\u036f\u20d7]*")  # with the accents that follow it


def latex_text(text: str) -> str:
    r"""A character that LaTeX has no shape for is shown by its number, so that none is lost.

    >>> print(latex_text("μ₀ é 水"))
    $\mu$${}_{\mathrm{0}}$ \'{e} {[U+6C34]}
    """
    letters = _LETTER.findall(unicodedata.normalize("NFD", " ".join(text.split())))
    parts = []
    for script, run in groupby(letters, _script):
        if script:
            inner = "".join(map(_in_script, unicodedata.normalize("NFKD", "".join(run))))
            parts.append(rf"${{}}{script}{{\mathrm{{{inner}}}}}$")
        else:
            parts += map(_letter, run)
    return "".join(parts)


def _script(letter: str) -> str:
    """The sign that lowers or raises it, if it is a subscript or a superscript."""
    return _SCRIPTS.get(unicodedata.decomposition(letter[0]).partition(" ")[0], "")


def _in_script(character: str) -> str:
    if character in _MATH:
        return f"{{{_MATH[character]}}}"
    return character if character.isascii() else _numbered(character)


def _letter(letter: str) -> str:
    """One character with its accents."""
    base, accents = letter[0], [_ACCENTS.get(mark, ("", "")) for mark in letter[1:]]
    is_latin = base.isascii() and base.isalpha()
    if (composed := unicodedata.normalize("NFC", letter)) in _MATH:
        return f"${_MATH[composed]}$"
    if is_latin and all(in_text for in_text, _ in accents):
        text = rf"\{base}" if accents and base in "ij" else base  # An accent replaces the dot.
        for in_text, _ in accents:
            text = rf"\{in_text}{{{text}}}"
        return text
    if (is_latin or base in _MATH) and all(in_math for _, in_math in accents):
        text = _MATH.get(base, base)
        for _, in_math in accents:
            text = rf"\{in_math}{{{text}}}"
        return f"${text}$"
    if not accents and (base in _TEXT or (base.isascii() and base.isprintable())):
        return _TEXT.get(base, base)
    if (simpler := unicodedata.normalize("NFKD", letter)) != letter:
        return latex_text(simpler)
    return "".join(map(_numbered, composed))


def _numbered(character: str) -> str:
    return f"{{[U+{ord(character):04X}]}}"
