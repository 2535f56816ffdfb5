#!/bin/sh
# Builds a kernel with KASAN, lockdep and kmemleak from Debian's source, and prints its folder,
# which is laid out as those of scripts/fetch-kernel.sh are. JOBS sets make's parallelism.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=scripts/debian.sh
. "$here/../../scripts/debian.sh"

package=linux-source-6.12
source=$cache/$package
folder=$cache/kernels/debug-amd64
wanted=$here/debug-kernel.config

fetch() {
    use_architecture amd64
    unpack "$source/package" "$package"
    tar -C "$source" --strip-components=1 -xf "$source/package/usr/src/$package.tar.xz"
    rm -r "$source/package"
}

kbuild() {
    make -s -j"${JOBS:-$(nproc)}" -C "$source" O="$folder/build" "$@" >&2
}

if ! cmp -s "$wanted" "$folder/built.config"; then
    once "$source" fetch
    # Only TCP uses this file, and in 6.12.121 it does not link without TCP.
    sed -i 's/ request_sock.o//' "$source/net/core/Makefile"
    mkdir -p "$folder/build"
    kbuild KCONFIG_ALLCONFIG="$wanted" allnoconfig
    # Kconfig silently drops an option when something that it depends on is off.
    if grep '^CONFIG_' "$wanted" | grep -vxFf "$folder/build/.config" >&2; then
        echo "the options above did not take effect" >&2
        exit 1
    fi
    kbuild bzImage modules
    PATH=$PATH:/sbin kbuild INSTALL_MOD_PATH="$folder" modules_install
    ln -sf build/arch/x86/boot/bzImage "$folder/vmlinuz"
    cp "$wanted" "$folder/built.config"
fi
echo "$folder"
