"""The manual's code runs, its links lead somewhere, and every public name is documented."""

import inspect
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

import tppx

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "manual"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_public_name_has_a_docstring():
    packages = [tppx, *(import_module(f"tppx.{name}") for name in tppx._NAMES)]
    for value in (getattr(package, name) for package in packages for name in package.__all__):
        assert value.__doc__, value
        for name, member in vars(value).items() if inspect.isclass(value) else ():
            if not name.startswith("_") and (callable(member) or isinstance(member, property)):
                assert inspect.getdoc(getattr(value, name)), f"{value.__name__}.{name}"


def test_the_reference_is_what_the_docstrings_say():
    written = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["page"]()
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == written, "run the script again"
