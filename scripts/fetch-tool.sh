#!/bin/sh
# usage: fetch-tool.sh rust|cargo-deny VERSION
#
# Prints a folder with the programs of a tool that Debian 12 lacks. The tool goes into the cache, so
# this needs no root and leaves your own toolchains alone. It comes from conda-forge if micromamba
# is installed, and otherwise from rustup or `cargo install`.
set -eu
# shellcheck source=scripts/debian.sh
. "$(dirname "$0")/debian.sh"

tool=$1
version=$2
folder=$cache/tools/$tool-$version

from_conda() {
    command -v micromamba >/dev/null || return 1
    set -- "$tool=$version"
    # Its dependencies are a C toolchain and libraries that the system already has.
    [ "$tool" != rust ] || set -- "$@" "rust-std-$(uname -m)-unknown-linux-gnu=$version" --no-deps
    micromamba create --yes --quiet --prefix "$folder/conda" --channel conda-forge "$@" &&
        ln -s conda/bin "$folder/bin"
}

from_rust_tools() {
    if [ "$tool" = rust ]; then
        RUSTUP_HOME=$folder rustup toolchain install "$version" --profile minimal --no-self-update &&
            ln -s "$folder"/toolchains/*/bin "$folder/bin"
    else
        cargo install --locked --debug --root "$folder" "$tool@$version"
    fi
}

fetch() {
    from_conda || from_rust_tools || {
        echo "cannot fetch $tool $version: install micromamba or rustup, and check the network" >&2
        exit 1
    }
}

once "$folder" fetch
echo "$folder/bin"
