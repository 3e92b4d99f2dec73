"""The cache of compiled code."""

import ast
import errno
import runpy
import shutil

import pytest

from abm import release
from tests.helpers import ROOT, python, run, sir


@pytest.mark.slow
def test_kernels_are_cached_and_a_new_scenario_compiles_nothing():
    run(sir(population=100), "events")
    code = (
        "import abm, ode; from numba.core import event\n"
        "with event.install_recorder('numba:compile') as seen:\n"
        "    abm.simulate(ode.load('sirdvs-3').replace(days=5), engine='events')\n"
        "print(len(seen.buffer))"
    )
    python("-c", code)
    assert python("-c", code.replace("sirdvs-3", "seir")).strip() == "0"


def test_the_key_covers_every_import_that_python_s_parser_finds():
    for path in (*ROOT.glob("abm/**/*.py"), *ROOT.glob("ode/**/*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        names = set()
        body = ast.parse(path.read_text("utf-8")).body
        body = [x for x in body if not (isinstance(x, ast.If) and ast.unparse(x.test) == "TYPE_CHECKING")]
        for node in (node for statement in body for node in ast.walk(statement)):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, "the key does not follow relative imports"
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
        stems = {name: ROOT.joinpath(*name.split(".")) for name in names if name.startswith(("abm", "ode"))}
        ours = {name for name, stem in stems.items() if f"{stem.name}.py" in names_in(stem.parent)}
        assert ours <= release.sources_of(module)


def test_no_kernel_s_key_covers_a_reader_or_the_schema():
    paths = [path for path in ROOT.glob("abm/**/*.py") if "\n@kernel\n" in path.read_text("utf-8")]
    assert len(paths) > 10
    for path in paths:
        covered = release.sources_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        allowed = ("abm.", "ode.arrays", "ode.errors", "ode.machine", "ode.tables.", "ode.schema.limits")
        assert [name for name in covered if not name.startswith(allowed)] == [], path
        assert "ode.machine.numba_internals" in covered


def test_no_kernel_takes_or_returns_what_would_crash_on_ctrl_c():
    returned = set()
    for path in (*ROOT.glob("abm/**/*.py"), *ROOT.glob("ode/**/*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            if {"kernel", "cached"} & set(map(ast.unparse, getattr(node, "decorator_list", ()))):
                assert "Generator" not in ast.unparse(node.args), node.name
                returned |= {x.id for x in ast.walk(node.returns) if isinstance(x, ast.Name)}
    assert returned == {"tuple", "int", "float", "bool"}


def names_in(folder):
    return [path.name for path in folder.glob("*")]


def copy_of_the_source(folder):
    for package in ("ode", "abm"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))


@pytest.mark.smoke
@pytest.mark.slow
def test_an_edit_two_imports_away_is_noticed_and_a_damaged_cache_is_replaced(tmp_path):
    copy_of_the_source(tmp_path)
    (tmp_path / "abm" / "far.py").write_text("SIZE = 1")
    for name, kind, other, used in (("near", "helper", "far", "SIZE"), ("top", "kernel", "near", "near()")):
        imports = f"from abm.compiling import {kind}\nfrom abm.{other} import {used.strip('()')}\n"
        (tmp_path / "abm" / f"{name}.py").write_text(f"{imports}@{kind}\ndef {name}(): return {used}")

    def value():
        return python("-B", "-c", "from abm.top import top; print(top())", cwd=tmp_path, NUMBA_CACHE_DIR="")

    assert value() == "1\n"
    (tmp_path / "abm" / "far.py").write_text("SIZE = 2")
    assert value() == "2\n"
    (index,) = tmp_path.rglob("top.*.nbi")
    index.write_bytes(b"")
    assert (value(), index.stat().st_size > 0) == ("2\n", True)


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    copy_of_the_source(tmp_path)
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    code = "import abm, ode; print(abm.__file__, abm.simulate(ode.load('sir'), engine='counts').final('R'))"
    printed = python("-c", code, cwd=tmp_path, HOME=str(home), XDG_CACHE_HOME=str(home), NUMBA_CACHE_DIR="")
    assert str(tmp_path) in printed
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_a_first_comparison_has_its_step_limit_compiled_on_the_spare_core(tmp_path):
    code = """
import abm, ode
from abm.stepping import counts
before = counts.still_to_compile()
abm.compare(ode.load("siir"), engine="mesa", replicates=1, workers=2)
print(before, len(counts._run.stats.cache_hits), len(counts._run.stats.cache_misses))
"""
    assert python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["True", "1", "0"]
    code = "from abm.stepping import counts; print(counts.still_to_compile())"
    assert python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["False"]


@pytest.mark.smoke
def test_a_failed_write_after_an_upgrade_does_not_bring_back_the_old_code(tmp_path, monkeypatch):
    def fresh_import():
        return runpy.run_path(str(source))["size"]

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    source, text = (
        tmp_path / "sizes.py",
        "from ode.machine.compiling import cached\n@cached\ndef size(): return ",
    )
    source.write_text(f"{text}1")
    assert fresh_import()() == 1
    source.write_text(f"{text}22")
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.caching.IndexDataCacheFile._save_data", full_disk)
        assert fresh_import()() == 22
    assert fresh_import()() == 22
    assert ((size := fresh_import())(), len(size.stats.cache_hits)) == (22, 1)


@pytest.mark.smoke
@pytest.mark.slow
def test_a_command_names_the_setting_that_turns_compiling_off(tmp_path):
    code = "import sys; sys.stderr, sys.exit = sys.stdout, print\n"
    code += "from experiments.cli import main; main(['run', 'sir'])"
    printed = python("-c", code, cwd=tmp_path, NUMBA_DISABLE_JIT="1")
    assert (printed.startswith("error: NUMBA_DISABLE_JIT is set"), printed.split()[-1]) == (True, "2")
