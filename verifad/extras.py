"""The optional dependencies."""

from verifad.errors import InputError

REQUIREMENTS = {"certify": "python-flint>=0.7", "cluster": "dask[distributed]>=2024.1"}


def missing(what: str, extra: str) -> InputError:
    """The first way works wherever verifad was installed from."""
    return InputError(
        f'{what} needs the extra {extra!r}: run pip install "{REQUIREMENTS[extra]}", or in a clone '
        f'of verifad pip install ".[{extra}]"'
    )
