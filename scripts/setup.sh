#!/bin/sh
# Installs the Debian packages named in the given lists (default: scripts/packages/*.txt).
# It asks for root only when one is missing.
set -eu

[ $# -gt 0 ] || set -- "$(dirname "$0")"/packages/*.txt

missing=$(sed 's/#.*//' "$@" | xargs -n 1 | sort -u | while read -r package; do
    dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
        echo "$package"
done | xargs)
[ -n "$missing" ] || exit 0

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

echo "installing: $missing"
as_root apt-get -o DPkg::Lock::Timeout=600 update
# shellcheck disable=SC2086 # one word for each package
as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get -o DPkg::Lock::Timeout=600 install -y --no-install-recommends $missing
