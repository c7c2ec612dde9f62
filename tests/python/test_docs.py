"""The code in the docstrings, the manual and the examples runs."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rbfstream as rs

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "name", [name for name in rs.__all__ if ">>>" in (getattr(rs, name).__doc__ or "")]
)
def test_docstring_examples(name):
    test = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(rs, name)), {"rs": rs, "np": np}, name, None, None
    )
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_in_the_manual_runs(page, tmp_path):
    assert (
        subprocess.run(
            [sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path
        ).returncode
        == 0
    )


def test_cpp_in_the_manual_runs(tmp_path):
    (program,) = blocks(ROOT / "docs" / "cpp.md", "cpp")
    library = Path(rs.get_cmake_dir()).parents[1]
    command = [
        "c++",
        "-std=c++17",
        "-x",
        "c++",
        "-",
        f"-I{rs.get_include()}",
        f"-L{library}",
        f"-Wl,-rpath,{library}",
        "-lrbfstream",
    ]
    subprocess.run(command, input=program, text=True, cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], cwd=tmp_path, check=True)
    assert rs.load(tmp_path / "plane.rbf")([0.5, 0.5]) == pytest.approx(1.5)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text())
    assert [
        target for target in targets if "://" not in target and not (page.parent / target).exists()
    ] == []


def test_the_reference_lists_every_public_name():
    assert [
        name for name in rs.__all__ if f"`{name}" not in (ROOT / "docs" / "python.md").read_text()
    ] == []
    assert {name for name in dir(rs) if not name.startswith("_")} - {"dask", "sklearn"} == set(
        rs.__all__
    )


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_examples_draw_their_pictures(script, tmp_path):
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
