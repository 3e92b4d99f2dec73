"""Agent classes and models from the user's Python files. A scenario file never runs code; this does."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

import mesa

from abm.agents.person import Person
from abm.agents.profiles import class_shares, profiles_of
from abm.agents.user_errors import users_code
from abm.plain import PlainModel
from ode.errors import InputError, located, quoted, require_known
from ode.files.text import read_text
from ode.schema.limits import MAX_FILE_BYTES

_PARTS = re.compile(r"(?P<file>.+):\s*(?P<name>\w+)\s*(?:=(?P<share>[^:]*))?", re.DOTALL)


class Loader:
    """Runs each file once, so that a model and the agent classes that it uses may come from the same."""

    def __init__(self) -> None:
        self._modules: dict[Path, ModuleType] = {}

    def agents(self, choices: Iterable[str], option: str = "--agents") -> dict[type[Person], float]:
        """Return the class and the share of each FILE.py:CLASS=SHARE. With no share, it is everyone."""
        shares = dict[type[Person], float]()
        for choice in choices:
            with located(f"{option} {quoted(choice)}"):
                if not (parts := _PARTS.fullmatch(choice)):
                    raise InputError("write it as FILE.py:CLASS=SHARE, such as people.py:Elderly=0.2.")
                share = _share(parts["share"])
            if (kind := self._class(parts, Person, "abm.Person")) in shares:
                raise InputError(f"{option} gives {kind.__name__} twice. Keep one.")
            shares[kind] = share
        profiles_of(class_shares(shares))  # which checks them
        return shares

    def model(self, choice: str) -> type:
        """Return the class of `plain`, or of FILE.py:CLASS."""
        if choice.strip() == "plain":
            return PlainModel
        if not (parts := _PARTS.fullmatch(choice.strip())) or parts["share"] is not None:
            raise InputError(f"--model {quoted(choice)}: write plain, or FILE.py:CLASS, such as mine.py:SIR.")
        return self._class(parts, mesa.Model, "mesa.Model")

    def _class(self, parts: re.Match[str], base: type, base_name: str) -> type:
        path, name = Path(parts["file"]).expanduser(), parts["name"]
        with located(str(path)):
            if path.resolve() not in self._modules:
                self._modules[path.resolve()] = _run(path)
            names = vars(self._modules[path.resolve()])
            found = {key: x for key, x in names.items() if isinstance(x, type) and issubclass(x, base)}
            if name in names and name not in found:
                raise InputError(f"{name} is not of the right kind. Write it as class {name}({base_name}).")
            if not found:
                raise InputError(f"it has no subclass of {base_name}.")
            require_known("class name", [name], found)
        return found[name]


def _share(text: str | None) -> float:
    if text is None:
        return 1.0
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise InputError("the share must be a number, such as 0.2.") from None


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
