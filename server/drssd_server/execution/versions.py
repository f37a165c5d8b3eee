"""The versions that a result depends on."""

import platform
from contextlib import suppress
from importlib import metadata

REQUIRED = ("drssd", "numpy", "scipy", "ortools", "clarabel", "cvxpy-base", "highspy")
_OPTIONAL = ("cvxpy", "scs", "mosek", "gurobipy")


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in REQUIRED + _OPTIONAL:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
