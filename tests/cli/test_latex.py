import shutil
import subprocess
import unicodedata
from pathlib import Path

import pytest

from verifad.cli import typeset
from verifad.cli.latex_text import latex_text


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("μ_B", r"$\mu$\_B"),
        ("\N{MICRO SIGN}Ωφ", r"$\mu$$\Omega$$\varphi$"),
        ("T₁₀", r"T${}_{\mathrm{10}}$"),
        ("m⁻²", r"m${}^{\mathrm{{-}2}}$"),
        ("ħ°", r"$\hbar$${}^{\circ}$"),
        ("\N{ANGSTROM SIGN}ße\u0301ï", r"\r{A}\ss{}\'{e}\"{\i}"),
        ("ψ\u0304", r"$\bar{\psi}$"),
        ("℃≠", r"${}^{\circ}$C$\neq$"),
        ("ą水\x07", "{[U+0105]}{[U+6C34]}{[U+0007]}"),
    ],
)
def test_names_in_commands(name, expected):
    assert latex_text(name) == expected


@pytest.mark.parametrize("wrt", ["μ_B", "μ_B,é"])
def test_check_reads_the_names_back(cli, wrt):
    code = "def f(μ_B=1, é=1): return {'Ω₀': μ_B**3 * é, 'Ω': μ_B / 3}"
    Path("m.py").write_text(code, encoding="utf-8")
    out = cli(f"expand --model m.py:f --at μ_B=2 --wrt {wrt} --order 1 --format latex")[1]
    assert out.isascii()
    Path("t.tex").write_text(out)
    assert cli("check t.tex --model m.py:f")[0] == 0
    Path("t.tex").write_text(out.replace("$12.0", "$12.1"))
    assert cli("check t.tex --model m.py:f")[0] == 1


@pytest.mark.slow
def test_any_character_compiles(tmp_path):
    codes = [*range(0x2800), *range(0xFB00, 0xFB50), *range(0xFE00, 0x10000), 0x1D6FC, 0x1F600]
    names = [chr(code) for code in codes if unicodedata.category(chr(code)) != "Cn"]
    names += [letter + chr(code) for letter in "iψ_" for code in (*range(0x300, 0x340), 0x20D7)]
    rows = [["".join(names[start : start + 8]), 1] for start in range(0, len(names), 8)]
    tables = [typeset.latex(row[0], ["name", "order"], [row]) for row in rows]
    assert all(table.isascii() for table in tables)
    if shutil.which("pdflatex"):
        page = [r"\documentclass{article}", r"\begin{document}", *tables, r"\end{document}"]
        (tmp_path / "t.tex").write_text("\n\n".join(page))
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout[-600:]
        assert b"Missing character" not in (tmp_path / "t.log").read_bytes()
