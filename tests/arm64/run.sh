#!/bin/bash
# usage: run.sh SERIES
# Boots Debian's arm64 kernel on an initramfs with what `make test-arm64` has built, and init.sh.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
root=$(realpath "$here/../..")
# shellcheck source=scripts/debian.sh
. "$root/scripts/debian.sh"
PATH=$PATH:/sbin

kernel=$("$root/scripts/fetch-kernel.sh" "$1" arm64)
release=$(ls "$kernel/lib/modules")
module=$root/build/module/$1-arm64/rpbridge.ko
out=$root/build/arm64/$1

unpack_tools() {
    use_architecture arm64
    unpack "$cache/arm64-tools" busybox-static i2c-tools libi2c0 libc6 libgcc-s1
}
once "$cache/arm64-tools" unpack_tools

rm -rf "$out"
mkdir -p "$out"
cp -a "$cache/arm64-tools" "$out/tree"
cd "$out/tree"
mkdir modules
cp "$here/init.sh" init
cp "$module" .
aarch64-linux-gnu-strip -o usr/bin/rpbridge "$root/build/arm64/target/aarch64-unknown-linux-gnu/debug/rpbridge"
IFS=, read -ra needed <<<"vhci-hcd,i2c-dev,lm75,$(modinfo -F depends "$module")"
modprobe -d "$kernel" -S "$release" --show-depends -a "${needed[@]}" |
    awk '$1 == "insmod" && !seen[$2]++ { printf "%02d %s\n", NR, $2 }' | while read -r order file; do
    xz -dcf "$file" >"modules/$order.ko"
done
find . | cpio --quiet -o -H newc >../initramfs

timeout --foreground 20m qemu-system-aarch64 -machine virt -cpu max,pauth-impdef=on -smp 2 -m 1024 \
    -nodefaults -display none -no-reboot -serial "file:$out/console.log" \
    -kernel "$kernel/vmlinuz" -initrd "$out/initramfs" \
    -append 'console=ttyAMA0 panic=-1 oops=panic slub_debug=FZPU,kmalloc-* cryptomgr.notests'
grep -aE '^(ok|FAIL|arm64:) ' "$out/console.log"
grep -aEq '^arm64: [1-9][0-9]* passed, 0 failed' "$out/console.log"
