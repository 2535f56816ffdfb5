//! The header, the Rust code and the libraries say the same.

use std::collections::BTreeSet;
use std::{env, fs};

use crate::support::{Bench, ROOT, installed, output, read};

/// A function of the header.
pub struct Function {
    pub name: String,
    pub returns: String,
    /// The type and name of each.
    pub parameters: Vec<(String, String)>,
}

pub fn functions() -> Vec<Function> {
    let named = |text: &str| {
        let (kind, name) = text.split_at(text.rfind([' ', '*']).unwrap() + 1);
        (kind.trim().to_owned(), name.to_owned())
    };
    let mut preprocess = std::process::Command::new("cc");
    let header = output(preprocess.args(["-E", "-P", &format!("{ROOT}/ffi/include/rpbridge.h")]));
    let declarations = header
        .split(';')
        .filter_map(|text| text.trim().split_once('('));
    let own = declarations.filter(|(head, _)| head.contains("rpbridge_"));
    own.map(|(head, list)| {
        let (returns, name) = named(head);
        let list = list.trim_end_matches(')').split(',');
        let parameters = list.filter(|&text| text != "void").map(named).collect();
        Function {
            name,
            returns,
            parameters,
        }
    })
    .collect()
}

/// `src/abi.rs` is checked in, so that building the library needs no libclang.
#[test]
fn the_bindings_are_what_bindgen_makes_of_the_header() {
    let bindings = bindgen::builder()
        .header(format!("{ROOT}/ffi/include/rpbridge.h"))
        .allowlist_item("(rpbridge|RPBRIDGE)_.*")
        .blocklist_type("rpbridge(_batch|_list|_spi|_stream|_watch)?")
        .raw_line("// Generated from rpbridge.h by `UPDATE=1 cargo test -p rpbridge-ffi bindgen`.")
        .raw_line("use crate::opaque::*;")
        .ctypes_prefix("std::ffi")
        .derive_default(true)
        .prepend_enum_name(false)
        .merge_extern_blocks(true)
        .layout_tests(false)
        .generate_comments(false)
        .disable_header_comment()
        .rust_target("1.85".parse().unwrap())
        .generate()
        .unwrap()
        .to_string();
    if env::var_os("UPDATE").is_some() {
        fs::write(format!("{ROOT}/ffi/rpbridge/src/abi.rs"), &bindings).unwrap();
    }
    let squeeze = |text: &str| text.replace([' ', '\n', ','], "");
    assert!(
        squeeze(&bindings) == squeeze(&read("ffi/rpbridge/src/abi.rs")),
        "rpbridge.h has changed: run `UPDATE=1 cargo test -p rpbridge-ffi bindgen`"
    );
}

#[test]
fn each_library_exports_the_functions_of_the_header_and_nothing_else() {
    let bench = Bench::new();
    let symbols = |option: &str, library: &str| -> BTreeSet<String> {
        let mut nm = bench.command("nm");
        let list = output(
            nm.args([option, "--defined-only", "-j"])
                .arg(installed(library)),
        );
        let names = list
            .lines()
            .filter(|line| !line.is_empty() && !line.ends_with(':'));
        names.map(str::to_owned).collect()
    };
    let declared: BTreeSet<_> = functions().into_iter().map(|f| f.name).collect();
    assert!(declared.contains("rpbridge_open"));
    assert_eq!(symbols("-g", "lib/librpbridge.a"), declared);

    let versioned = declared.iter().map(|name| format!("{name}@@RPBRIDGE_0.1"));
    let versioned = versioned.chain(["RPBRIDGE_0.1".into()]).collect();
    assert_eq!(symbols("-D", "lib/librpbridge.so"), versioned);
}

#[test]
fn both_headers_compile_and_link_as_c99_and_as_cpp() {
    let bench = Bench::new();
    bench.write(
        "both.c",
        r#"#include <rpbp.h>
#include <rpbridge.h>
#include <stdio.h>
#define AT_LEAST(a, b, c) RPBRIDGE_VERSION_AT_LEAST( \
	RPBRIDGE_VERSION_MAJOR + a, RPBRIDGE_VERSION_MINOR + b, RPBRIDGE_VERSION_PATCH + c)
#if !AT_LEAST(0, 0, 0) || !AT_LEAST(0, -1, 9) || AT_LEAST(0, 0, 1) || AT_LEAST(1, -1, 0)
#error RPBRIDGE_VERSION_AT_LEAST is wrong
#endif
int main(void)
{
	unsigned long crc = rpbp_crc32c((const uint8_t *)"123456789", 9);
	printf("%d.%d.%d ", RPBRIDGE_VERSION_MAJOR, RPBRIDGE_VERSION_MINOR, RPBRIDGE_VERSION_PATCH);
	return printf("%s %lx", rpbridge_version(), crc) < 0;
}
"#,
    );
    for compiler in [
        "cc -std=c99",
        "c++ -std=c++11 -x c++",
        "c++ -std=c++20 -x c++",
    ] {
        let build = format!("{compiler} -Wall -Wextra -Wshadow -pedantic -Werror");
        let printed = bench.shell(&format!(
            "echo '#include <rpbridge.h>' >alone.c
             {build} -fsyntax-only alone.c $(pkg-config --cflags rpbridge)
             {build} both.c $(pkg-config --cflags --libs rpbridge rpbp) && ./a.out"
        ));
        let version = env!("CARGO_PKG_VERSION");
        assert_eq!(printed, format!("{version} {version} e3069283"));
    }
}
