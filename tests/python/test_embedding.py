import platform
import re
import subprocess
from pathlib import Path

import pytest

import rbfstream as rs

CONSUMER = Path(__file__).parents[1] / "consumer"


@pytest.mark.parametrize(
    "flags", ["", "-O2 -march=native" if platform.machine() == "x86_64" else "-O2"]
)
def test_a_separate_project_builds_against_the_installed_package(flags, tmp_path):
    assert (Path(rs.get_include()) / "rbfstream" / "rbfstream.hpp").exists()
    subprocess.run(
        [
            "cmake",
            "-S",
            CONSUMER,
            "-B",
            tmp_path,
            f"-Drbfstream_DIR={rs.get_cmake_dir()}",
            f"-DCMAKE_CXX_FLAGS={flags}",
        ],
        check=True,
    )
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    assert (
        "f(0.5, 0.4) = 0.2"
        in subprocess.run(
            [tmp_path / "consumer"], check=True, capture_output=True, text=True
        ).stdout
    )


def exported_symbols(library):
    listing = subprocess.check_output(["nm", "-DC", "--defined-only", library], text=True)
    return [line.split(maxsplit=2)[2] for line in listing.splitlines()]


def test_the_binaries_export_only_their_interface():
    symbols = exported_symbols(Path(rs.get_cmake_dir()).parents[1] / "librbfstream.so")
    public = re.compile(r"((typeinfo|typeinfo name|vtable) for )?rbfstream::(?!detail::)")
    assert [symbol for symbol in symbols if not public.match(symbol)] == []
    assert "typeinfo for rbfstream::SingularError" in symbols
    assert exported_symbols(rs._core.__file__) == ["PyInit__core"]
