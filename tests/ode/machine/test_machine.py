"""Workers that die or race ahead, disks that fill, and folders that are in use."""

import errno
import os
import stat
import time
from multiprocessing.connection import Connection
from pathlib import Path

import pytest

import ode
from ode.machine import writing
from ode.machine.locking import owning
from ode.machine.parallel import meanwhile, ordered_map
from ode.results import store
from tests.helpers import sir

pytestmark = pytest.mark.smoke


@pytest.mark.slow
def test_workers_stay_only_a_little_ahead_of_a_slow_reader(tmp_path):
    results = ordered_map(lambda n: (tmp_path / str(n)).touch() or n, ((n,) for n in range(100)), 2)
    assert next(results) == 0
    time.sleep(0.3)
    assert len(list(tmp_path.iterdir())) <= 5
    assert list(results) == list(range(1, 100))


def test_a_call_made_meanwhile_is_waited_for_and_may_fail(tmp_path):
    def work():
        (tmp_path / "pid").write_text(str(os.getpid()))
        raise ValueError

    with meanwhile(work):
        pass
    assert int((tmp_path / "pid").read_text()) != os.getpid()


def test_a_call_made_meanwhile_ends_with_an_error_in_the_block(tmp_path):
    with pytest.raises(KeyboardInterrupt), meanwhile(lambda: time.sleep(60) or (tmp_path / "done").touch()):
        raise KeyboardInterrupt
    assert not (tmp_path / "done").exists()


@pytest.mark.skipif(os.name != "posix", reason="it writes to a file descriptor")
@pytest.mark.slow
def test_a_worker_that_dies_halfway_through_its_reply_is_replaced(tmp_path, caplog):
    def work(number):
        def half(self, content, *_):
            os.write(self.fileno(), content[:1000])
            if len(content) > 1000:
                os._exit(7)

        if number == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            Connection._send = half
        return bytes([number]) * 100_000

    assert list(ordered_map(work, zip(range(5)), 2)) == [bytes([n]) * 100_000 for n in range(5)]
    assert "exited with status 7" in caplog.text


@pytest.mark.slow
def test_fewer_workers_are_used_while_they_keep_dying(tmp_path, caplog):
    def work(number):
        if number < 3 and not (mark := tmp_path / str(number)).exists():
            mark.touch()
            os._exit(9)
        return number

    assert list(ordered_map(work, zip(range(8)), 3)) == list(range(8))
    assert "with at most 2 at a time" in caplog.text
    with pytest.raises(ode.MachineError, match="even on one worker"):
        list(ordered_map(os._exit, [(9,)], 2))


def test_a_worker_s_error_comes_back_as_it_is_with_its_origin():
    def work(number):
        return 1 / number

    with pytest.raises(ZeroDivisionError) as caught:
        list(ordered_map(work, zip([1, 0]), 2))
    assert "in work" in str(caught.value.__cause__)


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_failed_save_spares_the_old_file(tmp_path, monkeypatch):
    sir().save(path := tmp_path / "mine.toml")
    path.chmod(0o640)
    (link := tmp_path / "link.toml").symlink_to(path)
    sir(days=9).save(link)
    assert (link.is_symlink(), stat.S_IMODE(path.stat().st_mode)) == (True, 0o640)
    monkeypatch.setattr(writing, "flush_to_disk", full_disk)
    with pytest.raises(OSError, match=r"No space left.*mine\.toml"):
        sir(days=5).save(path)
    assert (ode.load(path).days, len(list(tmp_path.iterdir()))) == (9, 2)


def test_a_full_temporary_folder_is_named(monkeypatch):
    monkeypatch.setattr(store, "MEMORY_BYTES", 10)
    monkeypatch.setattr(store.tempfile.SpooledTemporaryFile, "rollover", full_disk)
    with pytest.raises(ode.MachineError, match=r"No space left.*TMPDIR"):
        ode.solve(sir())


def test_a_folder_has_one_owner_and_is_left_as_it_was(tmp_path):
    with owning(folder := tmp_path / "new"):
        with pytest.raises(ode.InputError, match=f"in use by process {os.getpid()}"), owning(folder):
            pytest.fail("it has two owners")
        with pytest.raises(ode.InputError, match="in use"), owning(folder / ".." / "new"):
            pytest.fail("the refusal freed it")
    assert not folder.exists()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_disk_without_locks_gets_a_warning_and_no_dead_owner_blocks_it(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    (tmp_path / ".epitwin-lock").write_text("4121\nanother-host\n")
    with pytest.warns(ode.InputWarning, match="has no locks"), owning(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(errno.EACCES, "It is in use")]

    def held(*paths):
        if refusals:
            raise refusals.pop()
        return replace(*paths)

    monkeypatch.setattr(Path, "replace", held)
    sir(days=9).save(path := tmp_path / "mine.toml")
    assert (ode.load(path).days, refusals) == (9, [])
