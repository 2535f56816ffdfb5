#!/bin/sh
# Cargo, for arm64. Without that target in the installed toolchain it takes Debian's compiler.
set -eu
scripts=$(cd "$(dirname "$0")/../../scripts" && pwd)
# shellcheck source=scripts/debian.sh
. "$scripts/debian.sh"

export CARGO_BUILD_TARGET=aarch64-unknown-linux-gnu
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc

# Build scripts need this machine's standard library too.
unpack_libraries() {
    for arch in "$(dpkg --print-architecture)" arm64; do
        use_architecture "$arch"
        unpack "$folder" libstd-rust-web-dev "$(dependencies libstd-rust-web-dev '^libstd-rust-web-[0-9]')"
    done
    printf '#!/bin/sh\nexec "%s/rustc" --sysroot "%s/usr" "$@"\n' "$compiler" "$folder" >"$folder/rustc"
    chmod +x "$folder/rustc"
}

if [ ! -d "$(rustc --print target-libdir --target $CARGO_BUILD_TARGET)" ]; then
    compiler=$("$scripts/fetch-rustc.sh" debian)
    folder=$compiler/cross-arm64
    once "$folder" unpack_libraries
    export RUSTC="$folder/rustc"
fi
exec "${CARGO:-cargo}" "$@"
