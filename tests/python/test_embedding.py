import platform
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
