"""Packages that hpvar can do without, and that may be absent, broken or hidden by a user's file.

Python looks beside a script before it looks among the installed packages, and takes any folder
for a package. So that a name can be imported does not show that the package is there.
"""

from importlib import import_module, util
from pathlib import Path
from types import ModuleType

from hpvar._base.errors import BackendError


def refuse_hidden(package: str) -> None:
    """Raise an error if a package is installed, but a user's file stands in front of it."""
    name = package.lower()
    if (found := _origin(name)) and (hiding := _hiding(name, found)):
        raise BackendError(f"{package} is hidden by {hiding!r}: rename that.")


def version(package: str, remedy: str) -> str:
    """Return a package's version, or say why it cannot be imported. None of its code is run."""
    from importlib import metadata

    refuse_hidden(package)
    name = package.lower()
    if _origin(name) is None or not (
        installed := next(iter(metadata.distributions(name=name)), None)
    ):
        raise BackendError(f"{package} is not installed: {remedy}.")
    return installed.version


def load(package: str, remedy: str, part: str = "") -> ModuleType:
    """Import a package, or a `part` of it, or raise an error that gives the cause."""
    version(package, remedy)
    try:
        return import_module(".".join(filter(None, [package.lower(), part])))
    except (Exception, SystemExit) as error:  # which may come from anything that it imports
        raise BackendError(
            f"{package} does not load ({type(error).__name__}: {error}): rename any file of yours "
            f"that hides a package, or else {remedy}."
        ) from error


def fault(module: str) -> str:
    """Return why a module cannot be imported, or nothing. It may be one of the user's own."""
    name = module.partition(".")[0]
    if (found := _origin(name)) and (hiding := _hiding(name, found)):
        return f"{module} is hidden by a file or folder named {Path(hiding).name}"
    try:
        import_module(module)
        if _origin(module):
            return ""
    except ModuleNotFoundError as error:
        if error.name not in (name, module):
            return f"{module} does not load ({error})"
    except (Exception, SystemExit) as error:
        return f"{module} does not load ({type(error).__name__})"
    return f"{module} is not installed"


def _origin(module: str) -> Path | None:
    """Return the file that an import would run. A bare folder has none."""
    try:
        spec = util.find_spec(module)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin else None


def _hiding(name: str, found: Path) -> str | None:
    """Return what stands in front of an installed package, if `found` is not its own file."""
    from importlib import metadata

    # An editable install has no such file, and is taken on trust.
    folders = (Path(str(each.locate_file(name))) for each in metadata.distributions(name=name))
    own = {file.resolve() for folder in folders if (file := folder / "__init__.py").exists()}
    if not own or found.resolve() in own:
        return None
    return str(found.parent if found.stem == "__init__" else found)
