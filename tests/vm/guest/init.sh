#!/busybox sh
# shellcheck shell=sh
# Process 1 of the initramfs: make the host's files the root, and hand over to main.sh.
set -e
/busybox mkdir /bin /host
/busybox --install -s /bin
export PATH=/bin
for module in /*.ko; do
    [ ! -e "$module" ] || insmod "$module"
done

options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o "$options,ro,cache=loose" host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t debugfs debugfs /host/sys/kernel/debug
mount -t devtmpfs devtmpfs /host/dev
mount -t tmpfs -o mode=755 tmpfs /host/run
mkdir /host/run/out /host/dev/pts
mount -t devpts devpts /host/dev/pts
mount -t 9p -o "$options" out /host/run/out
ln -s /proc/self/fd /host/dev/fd
ln -s fd/0 /host/dev/stdin
ln -s fd/1 /host/dev/stdout
ln -s fd/2 /host/dev/stderr

# shellcheck source=/dev/null
. /environment
exec switch_root /host /bin/bash "$REPO/tests/vm/guest/main.sh"
