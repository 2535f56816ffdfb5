#!/bin/sh
# usage: fetch-kernel.sh SERIES [ARCH]      (6.1 or 6.12; amd64 or arm64)
#
# Unpacks Debian's current kernel of that series into the cache and prints its folder, which holds
# vmlinuz, lib/modules/RELEASE, and build (the headers, for KDIR). Delete the folder to update it.
set -eu
# shellcheck source=scripts/debian.sh
. "$(dirname "$0")/debian.sh"

series=$1
host=$(dpkg --print-architecture)
arch=${2:-$host}
folder=$cache/kernels/$series-$arch

# The meta-packages are no guide: they wait for the signed image, which can come days after the
# headers that it matches have been replaced. The unsigned image always comes with its headers.
fetch() {
    use_architecture "$arch"
    image=$(newest "^linux-image-${series%.*}\.${series#*.}\.[0-9]+(-[0-9]+|\+[a-z0-9+]+)?-$arch-unsigned$")
    release=${image#linux-image-}
    release=${release%-unsigned}
    common=$(dependencies "linux-headers-$release" '^linux-headers-.*-common$')
    kbuild=$(dependencies "linux-headers-$release" '^linux-kbuild-')
    unpack "$folder" "$image" "linux-headers-$release" "$common"
    # Kbuild's tools run on this machine, whatever the kernel's architecture.
    [ "$arch" = "$host" ] || use_architecture "$host"
    unpack "$folder" "$kbuild"

    cd "$folder"
    [ -d lib ] || ln -s usr/lib lib
    ln -s "boot/vmlinuz-$release" vmlinuz
    ln -s "usr/src/linux-headers-$release" build
    sed -i "s|/usr/src/|$folder/usr/src/|g" build/Makefile
    PATH=$PATH:/sbin depmod -b "$folder" "$release"
}

once "$folder" fetch
echo "$folder"
