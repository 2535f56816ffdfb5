#!/bin/bash
# `cargo install` of the last commit, with libusb's and libclang's development files out of reach.
cd "$(dirname "$0")/../.." || exit
# shellcheck source=tests/vm/guest/helpers.sh
. tests/vm/guest/helpers.sh
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT

env -u PKG_CONFIG_PATH PKG_CONFIG_LIBDIR="$root" LIBCLANG_PATH="$root" \
    "${CARGO:-cargo}" install --locked --root "$root" --git "file://$PWD" rpbridge-cli

expect '0x19 0x00' "$root/bin/rpbridge" -d sim i2c xfer 0 w1@0x48 0x00 r2
expect "$(git show HEAD:udev/70-rpbridge.rules)" "$root/bin/rpbridge" doctor --print-rules
[[ $(ldd "$root/bin/rpbridge") != *libusb* ]] || fail "it needs the system's libusb"
echo "cargo-install: 1 passed, 0 failed"
