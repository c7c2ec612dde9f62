#!/bin/sh
# Makes sure that GoogleTest can be found: the system's, or else Debian's package, unpacked into
# the given folder. That needs no root. Elsewhere, CMake names the package to install.
set -eu
mkdir -p "$1" && cd "$1"
echo '#include <gtest/gtest.h>' | "${CXX:-c++}" -E -x c++ - > /dev/null 2>&1 && exit
command -v apt-get > /dev/null || exit 0
mkdir -p lists/partial
apt="apt-get -qq -o Dir::State::Lists=$PWD/lists -o Dir::Cache=$PWD -o APT::Sandbox::User=$(id -un)"
$apt update
$apt download libgtest-dev
dpkg -x libgtest-dev_*.deb .
rm -rf lists ./*.deb ./*.bin
