#!/bin/sh
# Prints the path of Debian's sshd. It is unpacked into the cache: installing it would open a port.
set -eu
# shellcheck source=scripts/debian.sh
. "$(dirname "$0")/../../scripts/debian.sh"

fetch() {
    use_architecture "$(dpkg --print-architecture)"
    unpack "$cache/sshd" openssh-server
}

once "$cache/sshd" fetch
echo "$cache/sshd/usr/sbin/sshd"
