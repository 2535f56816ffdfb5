#!/bin/sh
# usage: build-module.sh SOURCES KDIR FOLDER [KBUILD ARGUMENT...]
# Builds a module in FOLDER. With STRICT set, a warning from any tool fails the build.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
sources=$1
kdir=$2
folder=$(realpath -m "$3")
shift 3

config=$kdir/include/config/auto.conf
if [ ! -e "$config" ]; then
    echo "no kernel headers in '$kdir': install linux-headers-$(uname -r), or set KDIR" >&2
    exit 1
fi
variant=$(sh "$root/driver/variant.sh" "$config")
"$root/scripts/stage-module.sh" "$sources" "$folder" "$variant"

# BTF would need pahole, and says nothing about the Rust half.
status=0
"${MAKE:-make}" -s -C "$kdir" M="$folder" CONFIG_DEBUG_INFO_BTF_MODULES= "$@" modules \
    >"$folder/log" 2>&1 || status=$?
cat "$folder/log" >&2
if [ -n "${STRICT:-}" ] && grep -Eqi 'warning|error' "$folder/log"; then
    # Otherwise the next build would find nothing to do, and pass.
    rm -r "$folder"
    exit 1
fi
exit $status
