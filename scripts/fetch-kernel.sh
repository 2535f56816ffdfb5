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

fetch() {
    case $series in
    6.1) flavour=$arch ;;
    *) flavour=$series-$arch ;;
    esac
    use_architecture "$arch"
    image=$(dependencies "linux-image-$flavour" '^linux-image-')
    release=${image#linux-image-}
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
