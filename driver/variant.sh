#!/bin/sh
# usage: variant.sh KERNEL_CONFIG
# Names the build of librpbp that a kernel needs. One without a mitigation lacks its thunks.
set -eu
config=$1

has() {
    grep -Eq "^CONFIG_($1)=y" "$config"
}

if has 'CFI|CFI_CLANG|CPU_BIG_ENDIAN' || ! has 'X86_64|ARM64'; then
    echo "rpbridge needs a little-endian x86-64 or arm64 kernel without CFI; see $config" >&2
    exit 1
elif has ARM64; then
    echo arm64
elif has '(MITIGATION_)?RETHUNK'; then
    echo x86_64-retpoline-rethunk
elif has '(MITIGATION_)?RETPOLINE'; then
    echo x86_64-retpoline
else
    echo x86_64
fi
