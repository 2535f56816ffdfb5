# shellcheck shell=sh
# Sourced by the scripts that unpack Debian packages into the cache instead of installing them.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/rpbridge

# use_architecture ARCH: refresh our own package lists for ARCH, which the helpers below then read.
# The system's lists may be stale or absent, and only root can refresh them.
use_architecture() {
    mkdir -p "$cache/apt-$1/lists/partial"
    apt_options="-o APT::Architecture=$1 -o APT::Architectures=$1 -o Dir::State::status=/dev/null
        -o Dir::State::lists=$cache/apt-$1/lists -o Dir::Cache=$cache/apt-$1
        -o APT::Sandbox::User=$(id -un)"
    # shellcheck disable=SC2086 # one word for each option
    flock "$cache/apt-$1" apt-get -qq $apt_options update >&2
}

# newest PATTERN: of the packages whose names match PATTERN, the one with the highest version in its name.
newest() {
    # shellcheck disable=SC2086 # one word for each option
    apt-cache $apt_options pkgnames | grep -E "$1" | sort -V | tail -n 1 | grep . || {
        echo "this system's package sources have no package like $1" >&2
        return 1
    }
}

# dependencies PACKAGE PATTERN: the direct dependencies of PACKAGE whose names match PATTERN.
dependencies() {
    # shellcheck disable=SC2086 # one word for each option
    apt-cache $apt_options depends "$1" | sed -n 's/^ *Depends: //p' | sort -u | grep -E "$2" || {
        echo "$1 has no dependency like $2 in this system's package sources" >&2
        return 1
    }
}

# unpack FOLDER PACKAGE...
unpack() {
    unpack_to=$1
    shift
    mkdir -p "$unpack_to/debs"
    # shellcheck disable=SC2086 # one word for each option
    (cd "$unpack_to/debs" && apt-get -qq $apt_options download "$@" >&2)
    for deb in "$unpack_to"/debs/*.deb; do
        dpkg-deb -x "$deb" "$unpack_to"
    done
    rm -r "$unpack_to/debs"
}

# once FOLDER COMMAND...: run COMMAND to fill FOLDER, unless an earlier run has finished doing so.
once() {
    once_folder=$1
    shift
    mkdir -p "$(dirname "$once_folder")"
    (
        flock 9
        [ ! -e "$once_folder/.complete" ] || exit 0
        rm -rf "$once_folder"
        mkdir "$once_folder"
        "$@" >&2
        touch "$once_folder/.complete"
    ) 9>"$once_folder.lock"
}
