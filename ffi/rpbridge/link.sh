#!/bin/sh
# usage: link.sh CARGO_ARCHIVE SONAME FOLDER
#
# Makes librpbridge.a, librpbridge.so and rpbridge.pc.in from the archive that Cargo builds. Only
# the header's functions stay global, so a program may also link other Rust code, or its own libusb.
set -eu
here=$(dirname "$0")
archive=$1
soname=$2
out=$3
tools=${CROSS_COMPILE:-}
mkdir -p "$out"

grep -oE '\brpbridge_[a-z0-9_]+\(' "$here/../include/rpbridge.h" | tr -d '(' | sort -u >"$out/api"
# shellcheck disable=SC2046 # one word for each option
"${tools}ld" -r --gc-sections --force-group-allocation --strip-debug \
    $(sed 's/^/--require-defined=/' "$out/api") -o "$out/rpbridge.o" "$archive"
"${tools}objcopy" --keep-global-symbols="$out/api" --remove-section=.llvmbc \
    --remove-section=.llvmcmd --strip-unneeded "$out/rpbridge.o"

# rusb takes the system's libusb where it finds one. Its own copy takes libudev, likewise.
libs="-pthread -ldl -lm"
"${tools}nm" --undefined-only "$out/rpbridge.o" >"$out/needed"
! grep -q ' libusb_' "$out/needed" || libs="-lusb-1.0 $libs"
! grep -q ' udev_' "$out/needed" || libs="-ludev $libs"
sed "s/@SYSTEM_LIBS@/$libs/" "$here/rpbridge.pc.in" >"$out/rpbridge.pc.in"

rm -f "$out/librpbridge.a"
"${tools}ar" rcsD "$out/librpbridge.a" "$out/rpbridge.o"

echo 'RPBRIDGE_0.1 { global: rpbridge_*; local: *; };' >"$out/versions"
# shellcheck disable=SC2086 # one word for each flag
${CC:-${tools}cc} -shared -o "$out/librpbridge.so" "$out/rpbridge.o" ${LDFLAGS:-} \
    "-Wl,-soname,$soname,--version-script=$out/versions,--as-needed" \
    -Wl,-z,defs,-z,relro,-z,now,-z,noexecstack $libs
