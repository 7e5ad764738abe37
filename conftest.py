"""What the tests share with the examples in the docstrings."""

import pytest

import kljn_spice

# The quick tier keeps the examples of the main job. The others write files, or search.
_QUICK_EXAMPLES = ("run", "predict", "theory")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KLJN_DEBUG", "1")
    monkeypatch.setenv("KLJN_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(scope="session", autouse=True)
def public_names(doctest_namespace):
    doctest_namespace.update({name: getattr(kljn_spice, name) for name in kljn_spice.__all__})


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = {name for name in kljn_spice.__all__ if name.islower()} - set(_QUICK_EXAMPLES)
    for item in items:
        if isinstance(item, pytest.DoctestItem) and item.name.rpartition(".")[2] in slow:
            item.add_marker(pytest.mark.long)
