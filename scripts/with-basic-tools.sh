#!/bin/sh
# usage: with-basic-tools.sh COMMAND...
#
# Runs a command as on a Debian machine that has only its base system, make, a C compiler and Rust.
set -eu
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT

dpkg -L bash binutils coreutils dash diffutils findutils gcc grep gzip make sed tar util-linux |
    grep -E '^(/usr)?/bin/.' | xargs ln -sf -t "$tools"
for program in awk cc cargo rustc rustdoc; do
    ln -s "$(command -v "$program")" "$tools"
done
PATH=$tools LIBCLANG_PATH=$tools "$@"
