#!/bin/sh
# usage: check-object.sh VARIANT OBJECT
#
# Fails if the object can panic or needs a library, or, for a kernel's variant, if it has a vector
# instruction, a relocation that the module loader rejects, or a large stack frame.
# TOOLS is the prefix of binutils.
set -eu
variant=$1
object=$2
max_frame=2048
status=0

# refuse WHAT FINDINGS
refuse() {
    [ -n "$2" ] || return 0
    printf '%s has %s:\n%s\n' "$object" "$1" "$2" | head -n 20 >&2
    status=1
}

needs=$("${TOOLS:-}nm" --undefined-only --format=just-symbols "$object")
refuse "a reachable panic" "$(echo "$needs" | grep panic)"
allowed='panic|^(mem(cpy|move|set|cmp)|bcmp|__x86_(return|indirect)_thunk.*|_GLOBAL_OFFSET_TABLE_)$'
refuse "outside needs" "$(echo "$needs" | grep -Ev "$allowed")"

case $variant in
user) exit $status ;;
x86_64*)
    vector='%([xyz]?mm[0-9]|st\b|k[0-7]\b)|^[[:space:]]*(f[a-z0-9]+|emms|vzero[a-z]+)\b'
    relocations='R_X86_64_(NONE|64|32|32S|PC32|PLT32|PC64)'
    frame='s/.*sub  *\$\(0x[0-9a-f]*\),%rsp.*/\1/p'
    ;;
arm64)
    vector='[[:space:]{,][vqdshbz][0-9]{1,2}([].,}]|$)'
    relocations='R_AARCH64_(NONE|(ABS|PREL)(16|32|64)|MOVW_(UABS|SABS|PREL)_G[0-3](_NC)?|LD_PREL_LO19'
    relocations="$relocations|ADR_PREL_(LO21|PG_HI21(_NC)?)|(ADD|LDST[0-9]+)_ABS_LO12_NC|TSTBR14"
    relocations="$relocations|CONDBR19|JUMP26|CALL26)"
    frame='s/.*sub.sp, sp, #\(0x[0-9a-f]*\), lsl #12.*/\1000/p; s/.*sub.sp, sp, #\(0x[0-9a-f]*\).*/\1/p'
    ;;
esac

code=$("${TOOLS:-}objdump" -d --no-show-raw-insn --no-addresses "$object")
sections=$("${TOOLS:-}readelf" --relocs --wide "$object")
refuse "vector or floating-point instructions" "$(echo "$code" | grep -E "$vector")"
refuse "relocations that the loader rejects" \
    "$(echo "$sections" | grep -oE '\bR_[A-Z0-9_]+' | grep -Evx "$relocations" | sort -u)"
refuse "stack frames over $max_frame bytes" "$(echo "$code" | sed -n "$frame" | while read -r size; do
    [ $((size)) -le $max_frame ] || echo $((size))
done)"
exit $status
