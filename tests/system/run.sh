#!/bin/bash
# usage: run.sh [SCENARIO]
# Boots a fresh copy of the minimal Debian, where systemd runs guest.sh. Logs go to build/system.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
root=$(realpath "$here/../..")
out=$root/build/system
image=$("$here/build-image.sh")

rm -rf "$out"
mkdir -p "$out"
cp "$root"/build/deb/*.deb "$out"
cp "${1:-$here/scenario.sh}" "$out/scenario.sh"
touch "$out/verdicts"

accel=(-accel tcg -cpu 'Nehalem,+rdrand')
if [ -w /dev/kvm ] && grep -qwE 'vmx|svm' /proc/cpuinfo; then
    accel=(-accel kvm -cpu host)
fi
# Without address randomisation QEMU reuses its translations from one process to the next.
timeout --foreground 2h qemu-system-x86_64 "${accel[@]}" -smp 2 -m 2048 -nodefaults -display none \
    -no-reboot -serial "file:$out/console.log" -kernel "$image/vmlinuz" -initrd "$image/initrd.img" \
    -append 'root=/dev/vda rw console=ttyS0 panic=-1 oops=panic norandmaps nopti no_timer_check
        tsc=reliable cryptomgr.notests' \
    -drive "file=$image/root.img,format=raw,if=virtio,snapshot=on" \
    -virtfs "local,security_model=none,mount_tag=repo,path=$root,readonly=on" \
    -virtfs "local,security_model=none,mount_tag=out,path=$out" &
trap 'kill $! 2>/dev/null || true' EXIT
tail -f --pid=$! "$out/verdicts"
grep -Eqx '[1-9][0-9]* passed, 0 failed' "$out/verdicts"
