"""The cache of compiled kernels never serves stale code, and its failure only causes a compilation."""

import math
import os
import shutil
import sys
from importlib import import_module
from types import SimpleNamespace

import pytest

from pbee._internal import kernel_cache, sources

KERNEL = """
import pbee
from pbee.compiled import compiled
from acme_kernels.constants import FACTOR
from acme_kernels.helper import shift
@compiled()
def scale(x):
    return shift(FACTOR * x)
"""
HELPER = "from pbee.compiled import compiled\n@compiled()\ndef shift(x): return x + {}\n"


class Package:
    """A third party's package, which a test upgrades on disk and imports again as a new process would."""

    def __init__(self, directory):
        self.directory = directory
        directory.mkdir()
        self.write(__init__="", kernel=KERNEL, helper=HELPER.format(0), constants="FACTOR = 2")

    def write(self, **texts):
        for name, text in texts.items():
            (self.directory / f"{name}.py").write_text(text)

    def unload(self):
        for name in [name for name in sys.modules if name.startswith("acme_kernels")]:
            del sys.modules[name]

    def import_kernel(self):
        self.unload()
        return import_module("acme_kernels.kernel").scale

    def run(self):
        """Return the kernel's value at 1, and whether it came from the cache."""
        scale = self.import_kernel()
        return scale(1), bool(scale.stats.cache_hits)


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(kernel_cache, "_get_cache_root", lambda: tmp_path / "cache")
    monkeypatch.setattr(sources, "IMPORT_TIME_NS", math.inf)
    package = Package(tmp_path / "acme_kernels")
    yield package
    package.unload()


def test_imported_constant_and_function_invalidate_the_cache(package):
    assert [package.run(), package.run()] == [(2, False), (2, True)]
    package.write(constants="FACTOR = 3")
    assert package.run() == (3, False)
    package.write(helper=HELPER.format(5))
    assert package.run() == (8, False)
    package.write(constants="FACTOR = 3\nUNUSED = 1")
    assert package.run() == (8, True)


def test_upgrade_between_import_and_first_call(package):
    old_kernel = package.import_kernel()
    package.write(helper=HELPER.format(5))
    assert old_kernel(1) == 2
    assert package.run() == (7, False)


def test_kernel_imported_after_an_upgrade_of_a_loaded_module_is_not_cached(package, monkeypatch):
    import_module("acme_kernels.helper")
    package.write(helper=HELPER.format(5))
    with monkeypatch.context() as patch:
        patch.setattr(sources, "IMPORT_TIME_NS", (package.directory / "helper.py").stat().st_mtime_ns - 1)
        assert import_module("acme_kernels.kernel").scale(1) == 2
    assert package.run() == (7, False)


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_truncated_entry_is_compiled_again(package, tmp_path, suffix):
    package.run()
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(b"")
    assert [package.run(), package.run()] == [(2, False), (2, True)]


def test_full_disk_disables_the_cache(package, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    assert package.run() == (2, False)
    assert not list(tmp_path.rglob("*.nbc"))


def test_unwritable_directory_disables_the_cache(package, tmp_path):
    (tmp_path / "cache").write_text("a file")
    assert package.run() == (2, False)
    assert not list(tmp_path.rglob("*.nbc"))


def test_unused_directory_is_deleted(package, tmp_path):
    (unused := tmp_path / "cache" / "unused").mkdir(parents=True)
    os.utime(unused, (0, 0))
    package.run()
    assert not unused.exists()


def test_spring_rules_are_part_of_the_digest_of_their_kernel(monkeypatch):
    from pbee_plugins.structures import shear_kernel
    from pbee_plugins.structures.rules import pinched

    digest = kernel_cache.compute_source_digest(shear_kernel.__name__)
    monkeypatch.setattr(pinched, "__file__", __file__)
    assert kernel_cache.compute_source_digest(shear_kernel.__name__) != digest
