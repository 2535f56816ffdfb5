//! The check that guards the kernel's build of the library.
#![cfg(target_arch = "x86_64")]

use std::fs;
use std::process::Command;

use crate::ROOT;

/// What the check says against an object with this code, if it refuses it.
fn objection(code: &str) -> Option<String> {
    let folder = tempfile::tempdir().unwrap();
    let (source, object) = (folder.path().join("a.s"), folder.path().join("a.o"));
    fs::write(&source, format!("f: {code}\n")).unwrap();
    let assembled = Command::new("as")
        .arg(&source)
        .arg("-o")
        .arg(&object)
        .status();
    assert!(assembled.unwrap().success());
    let mut check = Command::new(format!("{ROOT}/ffi/rpbp/check-object.sh"));
    let output = check.arg("x86_64").arg(&object).output().unwrap();
    (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap())
}

#[test]
fn plain_code_passes() {
    assert_eq!(
        objection("sub $0x800, %rsp; call memcpy; jmp __x86_return_thunk"),
        None
    );
}

#[test]
fn what_a_kernel_cannot_take_is_named() {
    for (code, complaint) in [
        ("movups (%rdi), %xmm0", "vector"),
        ("vpxor %ymm1, %ymm1, %ymm1", "vector"),
        ("fld1", "floating-point"),
        ("call *memcpy@GOTPCREL(%rip)", "R_X86_64_GOTPCREL"),
        ("call rpbp_has_a_reachable_panic", "reachable panic"),
        ("call __udivti3", "outside needs"),
        ("sub $0x1000, %rsp", "stack frames"),
    ] {
        let objection = objection(code).unwrap_or_default();
        assert!(objection.contains(complaint), "{code}: {objection}");
    }
}
