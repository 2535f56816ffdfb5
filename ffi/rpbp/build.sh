#!/bin/sh
# usage: build.sh VARIANT OUTPUT      builds the library as one object file
#        build.sh variants ARCH       lists the variants for the kernels of x86_64 or arm64
#
# VARIANT is "user", for this machine's C programs, or a kernel's architecture followed by the
# hardening that its configuration needs, such as x86_64-retpoline-rethunk. driver/Kbuild names it.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
root=$here/../..
# shellcheck source=scripts/debian.sh
. "$root/scripts/debian.sh"

if [ "$1" = variants ]; then
    case $2 in
    x86_64) echo x86_64 x86_64-retpoline x86_64-retpoline-rethunk ;;
    arm64) echo arm64 ;;
    *) echo "no variant for $2" >&2 && exit 1 ;;
    esac
    exit
fi

variant=$1
output=$2
flags="-C opt-level=3 -C panic=abort -C codegen-units=1 -C embed-bitcode=yes"
tools=

# Whatever costs a kernel without it only a few idle bytes is always on, to keep the variants few:
# landing pads, padding before functions, traps after jumps, frame pointers, a reserved x18.
kernel="-C relocation-model=static -C relro-level=off -C jump-tables=n -C force-frame-pointers=yes
    -C force-unwind-tables=no -Z plt=yes -Z function-sections=no"
x86_64="--target x86_64-unknown-none -C code-model=kernel -Z cf-protection=branch
    -Z patchable-function-entry=16,16 -C target-feature=+harden-sls-ijmp,+harden-sls-ret"
case $variant in
user) ;;
x86_64) flags="$flags $kernel $x86_64" ;;
x86_64-retpoline) flags="$flags $kernel $x86_64 -Z retpoline-external-thunk" ;;
x86_64-retpoline-rethunk)
    flags="$flags $kernel $x86_64 -Z retpoline-external-thunk -Z function-return=thunk-extern" ;;
arm64)
    flags="$flags $kernel --target aarch64-unknown-none-softfloat -Z fixed-x18
        -Z branch-protection=bti,pac-ret" ;;
*) echo "unknown variant $variant" >&2 && exit 1 ;;
esac
case $variant in
x86_64*) tools='x86_64-linux-gnu-' ;;
arm64) tools='aarch64-linux-gnu-' ;;
esac
# Where binutils have no prefixed names, the plain ones serve their own architecture.
command -v "${tools}ld" >/dev/null || tools=

# Clippy does the linting. All that is left to say here is that rustc does not know LLVM's
# harden-sls features by name.
compile() {
    # shellcheck disable=SC2086 # one word for each flag
    $rustc --edition 2024 --cap-lints allow $flags "$@" 2>"$work/log" || {
        cat "$work/log" >&2
        return 1
    }
}

# The prebuilt `core` uses vector registers, the red zone and a GOT, and a kernel allows none.
build_core() {
    compile --crate-type rlib --crate-name core --out-dir "$core" \
        "$toolchain/library/core/src/lib.rs"
    echo '#![feature(compiler_builtins)] #![compiler_builtins] #![no_builtins] #![no_std]' |
        compile --crate-type rlib --crate-name compiler_builtins \
            -L "$core" --out-dir "$core" -
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
if [ "$variant" = user ]; then
    rustc=${RUSTC:-rustc}
else
    toolchain=$("$root/scripts/fetch-rustc.sh")
    rustc="$toolchain/rustc --sysroot /dev/null"
    export RUSTC_BOOTSTRAP=1
    core=$cache/core/$variant-$({ $rustc -vV && echo "$flags"; } | cksum | cut -d ' ' -f 1)
    once "$core" build_core
    flags="$flags -L $core"
fi

CARGO_PKG_VERSION=$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml")
export CARGO_PKG_VERSION
compile --crate-type rlib --crate-name rpbridge_protocol --out-dir "$work" \
    "$root/userspace/rpbridge-protocol/src/lib.rs"
compile --crate-type rlib --crate-name rpbp --out-dir "$work" \
    -L "$work" --extern rpbridge_protocol "$here/src/lib.rs"
compile --crate-type staticlib -C lto=fat -L "$work" -o "$work/librpbp.a" "$here/src/staticlib.rs"

# Only the header's functions stay global, so the object can share a program with other Rust code.
grep -oE '\brpbp_[a-z0-9_]+\(' "$root/ffi/include/rpbp.h" | tr -d '(' | sort -u >"$work/api"
# shellcheck disable=SC2046 # one word for each option
"${tools}ld" -r $(sed 's/^/--require-defined=/' "$work/api") -o "$work/rpbp.o" "$work/librpbp.a"
"${tools}objcopy" --keep-global-symbols="$work/api" --remove-section=.llvmbc \
    --remove-section=.llvmcmd "$work/rpbp.o"

mkdir -p "$(dirname "$output")"
TOOLS=$tools "$here/check-object.sh" "$variant" "$work/rpbp.o" || {
    cp "$work/rpbp.o" "$output.rejected"
    exit 1
}
cp "$work/rpbp.o" "$output"
