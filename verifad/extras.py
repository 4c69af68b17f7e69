"""The optional dependencies."""

from verifad.errors import InputError

REQUIREMENTS = {"certify": "python-flint>=0.7", "cluster": "dask[distributed]>=2024.1"}


def missing(what: str, extra: str) -> InputError:
    """The hint names the package itself, as verifad's own folder may be gone."""
    return InputError(f'{what} needs the extra {extra!r}: pip install "{REQUIREMENTS[extra]}"')
