#!/bin/sh
# usage: checkpatch.sh FILE...
# Runs the kernel's checkpatch.pl --strict, which Debian ships only with the kernel's source.
set -eu
# shellcheck source=scripts/debian.sh
. "$(dirname "$0")/debian.sh"

package=linux-source-6.12
folder=$cache/checkpatch

# From ch9.h it learns that the names in USB descriptors are not ours to change.
fetch() {
    use_architecture "$(dpkg --print-architecture)"
    unpack "$folder/package" "$package"
    tar -C "$folder" --strip-components=1 -I 'xz -T0' -xf "$folder/package/usr/src/$package.tar.xz" \
        "$package/scripts/checkpatch.pl" "$package/scripts/spelling.txt" \
        "$package/scripts/const_structs.checkpatch" "$package/include/uapi/linux/usb/ch9.h"
    rm -r "$folder/package"
}

once "$folder" fetch
realpath -z "$@" | (cd "$folder" &&
    xargs -0 perl scripts/checkpatch.pl --no-tree --root=. --strict --terse --show-types --file)
