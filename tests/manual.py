"""Following a page of the manual from top to bottom, as a reader would, in the current folder."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import abm
import ode
from experiments.study import EXPERIMENTS
from tests.helpers import COMMAND, ROOT, environment, free_port

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def fences(page):
    """Return each block's language, the file that it is to be saved as, and its text."""
    return re.findall(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', PAGES[page].read_text("utf-8"), re.S | re.M)


def blocks(page, language):
    return [text for kind, _, text in fences(page) if kind == language]


class Reader(ExitStack):
    """Runs blocks, and keeps what they print. Any warning or error fails, and servers stop at the end."""

    def __init__(self, cli, capsys):
        super().__init__()
        self._cli, self._capsys, self._names, self._port = cli, capsys, {}, str(free_port())
        self.printed = ""
        shutil.copytree(ROOT / "docs" / "examples", "docs/examples")

    def follow(self, page):
        for language, file, text in fences(page):
            if file.startswith("abm/"):  # a quotation
                assert " ".join(text.split()) in " ".join((ROOT / file).read_text("utf-8").split())
            elif file:
                Path(file).write_text(text, "utf-8")
                if language == "toml":
                    ode.load(file)
            elif language != "text":
                getattr(self, f"_{language}")(text)
        return self.printed

    def _python(self, text):
        exec(text, self._names)
        self.printed += self._capsys.readouterr().out

    def _toml(self, text):
        base, keys = ode.load("siir"), tomllib.loads(text)
        scenario = base.replace(**keys | {"flows": base.to_dict()["flows"] + keys.get("flows", [])})
        assert abm.simulate(scenario, engine="events", seed=1).final("R3")[0] > 0

    def _sh(self, text):
        for line in re.split("\n|&&", text.strip().replace("8786", self._port)):
            self._command(*shlex.split(line, comments=True))

    def _command(self, *words):
        match words:
            case ["epitwin", "dashboard", *rest]:
                server = self._serve(*COMMAND, "dashboard", *rest, "--port", self._port, "--no-browser")
                assert f":{self._port}" in server.stdout.readline()
            case ["epitwin", "experiment", name, "--quick"]:  # test_experiments.py runs just this, for each
                assert name in EXPERIMENTS
            case ["epitwin", *rest]:
                status, out, error = self._cli(*rest)
                said = [
                    x
                    for x in error.splitlines()
                    if not re.match("Running, day|note: .*its latest version", x)
                ]
                assert (status, said) == (0, []), words
                self.printed += out
            case ["dask", *rest, "&"]:
                self._serve(sys.executable, "-m", "dask", *rest)
            case ["pip", "install", *_, target]:  # test_installing.py and CI make the real installs
                extra = re.fullmatch(r"\.(?:\[(\w+)\])?", target)[1]
                assert extra in (None, *PROJECT["optional-dependencies"])
            case ["pytest"]:  # which is what is running
                pass
            case ["python", "docs/generate.py"]:
                runpy.run_path(shutil.copy(ROOT / words[1], "docs"), run_name="__main__")
                assert Path("docs/api.md").exists()
            case ["zensical", *_, settings]:
                shutil.copytree(ROOT / "docs", "docs", dirs_exist_ok=True)
                shutil.copy(ROOT / settings, settings)
                subprocess.run([sys.executable, "-m", *words], check=True)
            case ["python", "-m", benchmark, *_]:  # which takes long, so it is only loaded
                runpy.run_module(benchmark)
            case _:
                raise AssertionError(f"no test runs {words}")

    def _serve(self, *command):
        options = {"env": environment(), "stdout": subprocess.PIPE, "text": True}
        server = self.enter_context(subprocess.Popen(command, **options))
        self.callback(server.terminate)
        return server
