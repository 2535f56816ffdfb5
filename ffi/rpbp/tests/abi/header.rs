//! The header and the Rust code say the same.

use std::{env, fs};

use crate::{ROOT, source};

/// The header, with only the first name of each member that has several. For a union, bindgen would
/// make a nested type, and the released Rust fields would move into it.
fn header_without_unions() -> String {
    let header = fs::read_to_string(format!("{ROOT}/ffi/include/rpbp.h")).unwrap();
    let lines = header.lines().map(|line| match line.split_once("union {") {
        Some((_, members)) => format!("{};\n", members.split_once(',').unwrap().0),
        None => format!("{line}\n"),
    });
    lines.collect()
}

/// `src/abi.rs` is checked in, so that building the library needs no libclang.
#[test]
fn the_bindings_are_what_bindgen_makes_of_the_header() {
    let bindings = bindgen::builder()
        .header_contents("rpbp.h", &header_without_unions())
        .allowlist_item("(rpbp|RPBP)_.*")
        .use_core()
        .derive_default(true)
        .prepend_enum_name(false)
        .merge_extern_blocks(true)
        .layout_tests(false)
        .generate_comments(false)
        .disable_header_comment()
        .rust_target("1.85".parse().unwrap())
        .raw_line("// Generated from rpbp.h by `UPDATE=1 cargo test -p rpbp`.")
        .generate()
        .unwrap()
        .to_string();
    if env::var_os("UPDATE").is_some() {
        fs::write(format!("{ROOT}/ffi/rpbp/src/abi.rs"), &bindings).unwrap();
    }
    let squeeze = |text: &str| text.replace([' ', '\n', ','], "");
    assert!(
        squeeze(&bindings) == squeeze(&source("abi.rs")),
        "rpbp.h has changed: run `UPDATE=1 cargo test -p rpbp`"
    );
}

#[test]
fn each_function_of_the_header_has_its_signature_checked() {
    let files = [
        "caps.rs",
        "command.rs",
        "event.rs",
        "frame.rs",
        "guest.rs",
        "hub.rs",
    ];
    let lists = files.map(|file| source(file).split_once("declared!(").unwrap().1.to_owned());
    let mut checked: Vec<_> = lists
        .iter()
        .flat_map(|list| list.split([',', ')', ';']))
        .collect();
    checked.iter_mut().for_each(|name| *name = name.trim());
    let bindings = source("abi.rs");
    let declared = bindings
        .split("pub fn ")
        .skip(1)
        .map(|rest| rest.split('(').next().unwrap());
    let unchecked: Vec<_> = declared.filter(|name| !checked.contains(name)).collect();
    assert_eq!(unchecked, [""; 0]);
}
