#!/bin/sh
# usage: stage-module.sh SOURCES FOLDER VARIANT...
# Lays out a folder that Kbuild can build with no Rust toolchain: the files of SOURCES, the header,
# and the prebuilt librpbp of each VARIANT.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
sources=$1
folder=$2
shift 2

mkdir -p "$folder"
for variant; do
    "${MAKE:-make}" -s -C "$root" "build/rpbp/$variant.o"
    cp -p "$root/build/rpbp/$variant.o" "$folder/rpbp-$variant.o_shipped"
done
cp -p "$sources"/*.[ch] "$sources/Kbuild" "$root/driver/rpbp.kbuild" "$root/driver/variant.sh" \
    "$root/ffi/include/rpbp.h" "$folder"
