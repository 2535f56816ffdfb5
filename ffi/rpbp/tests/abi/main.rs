//! Tests of the C ABI.

mod header;
mod object;
mod programs;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

fn source(file: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/ffi/rpbp/src/{file}")).unwrap()
}
