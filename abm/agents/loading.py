"""Agent classes from Python files that the user names. A scenario file never runs code; this does."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from abm.agents.blame import users_code
from abm.agents.person import Person
from abm.agents.profiles import class_shares, profiles_of
from ode.errors import InputError, located, quoted, require_known
from ode.files.text import read_text
from ode.schema.limits import MAX_FILE_BYTES

_PARTS = re.compile(r"(?P<file>.+):\s*(?P<name>\w+)\s*(?:=(?P<share>[^:]*))?", re.DOTALL)


def load_agents(choices: Iterable[str]) -> dict[type[Person], float]:
    """Return the class and the share of each FILE.py:CLASS=SHARE. With no share, it is everyone."""
    modules, shares = dict[Path, ModuleType](), dict[type[Person], float]()
    for choice in choices:
        if not (parts := _PARTS.fullmatch(choice)):
            raise InputError(
                f"--agents {quoted(choice)}: write it as FILE.py:CLASS=SHARE, such as people.py:Elderly=0.2."
            )
        path, share = Path(parts["file"]).expanduser(), _share(parts["share"], choice)
        with located(str(path)):
            if path.resolve() not in modules:
                modules[path.resolve()] = _run(path)
            kind = _class(modules[path.resolve()], parts["name"])
        if kind in shares:
            raise InputError(f"--agents gives {kind.__name__} twice. Keep one.")
        shares[kind] = share
    profiles_of(class_shares(shares))  # which checks them
    return shares


def _share(text: str | None, choice: str) -> float:
    if text is None:
        return 1.0
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise InputError(f"--agents {quoted(choice)}: the share must be a number, such as 0.2.") from None


def _class(module: ModuleType, name: str) -> type[Person]:
    found = {key: x for key, x in vars(module).items() if isinstance(x, type) and issubclass(x, Person)}
    if name in vars(module) and name not in found:
        raise InputError(f"{name} is no agent class. Write it as class {name}(abm.Person).")
    if not found:
        raise InputError("it has no subclass of abm.Person.")
    require_known("class name", [name], found)
    return found[name]


def _run(path: Path) -> ModuleType:
    """Run a file as a module that cannot be imported, so that its classes are sent to the workers whole."""
    source = read_text(path, MAX_FILE_BYTES, longest=MAX_FILE_BYTES)
    try:
        code = compile(source, str(path), "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        line, text = getattr(error, "lineno", None), (getattr(error, "text", None) or "").strip()
        place = f"{path}, line {line}" if line else path
        raise InputError(f"{place}: {getattr(error, 'msg', error)}." + f"\n    {text}" * bool(text)) from None
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import the files beside it, as a script can
    module = ModuleType(name := "agents_in_" + re.sub(r"\W", "_", path.stem))
    module.__file__, sys.modules[name] = str(path), module
    try:
        with users_code():
            exec(code, vars(module))
    except SystemExit:
        raise InputError('it exits when it is run. Put its script under if __name__ == "__main__".') from None
    finally:
        del sys.modules[name]
    return module
