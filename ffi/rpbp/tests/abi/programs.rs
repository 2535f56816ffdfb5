//! Plain C programs against the real `librpbp.a`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::LazyLock;
use std::{env, fs};

use crate::ROOT;

fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
}

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    succeed(
        Command::new("make")
            .args(["-C", ROOT, "librpbp"])
            .env_remove("MAKEFLAGS"),
    );
    Path::new(ROOT).join("build/librpbp.a")
});

static GOLDEN: LazyLock<PathBuf> = LazyLock::new(|| compile(&["golden-main.c", "golden.c"]));

fn compile(sources: &[&str]) -> PathBuf {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(sources[0].replace(".c", ""));
    let target = format!("{}-unknown-linux-gnu", env::consts::ARCH);
    let mut build = cc::Build::new();
    build
        .target(&target)
        .host(&target)
        .opt_level(1)
        .cargo_metadata(false);
    build
        .include(format!("{ROOT}/ffi/include"))
        .warnings_into_errors(true);
    build
        .flag("-Wno-unused-parameter")
        .flag("-Wno-unused-value");
    let mut command = build.get_compiler().to_command();
    command.args(
        sources
            .iter()
            .map(|source| format!("{ROOT}/ffi/rpbp/tests/c/{source}")),
    );
    succeed(command.arg(&*LIBRARY).arg("-o").arg(&program));
    program
}

fn corpus() -> String {
    let files = fs::read_dir(format!("{ROOT}/tests/golden/rpbp")).unwrap();
    let paths = files.map(|entry| entry.unwrap().path());
    let texts = paths.filter(|path| path.extension().is_some_and(|e| e == "txt"));
    texts
        .map(|path| fs::read_to_string(path).unwrap())
        .collect()
}

fn check(corpus: &str) -> String {
    let mut command = Command::new(&*GOLDEN);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(corpus.as_bytes())
        .unwrap();
    let Output { stdout, .. } = child.wait_with_output().unwrap();
    String::from_utf8(stdout).unwrap()
}

#[test]
fn a_c_program_passes_the_golden_corpus() {
    let corpus = corpus();
    let records = corpus
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    assert_eq!(
        check(&corpus),
        format!("{} right, 0 wrong\n", records.count())
    );
}

#[test]
fn the_c_program_notices_a_wrong_meaning() {
    let probe = "request probe 52010200000002000400000000000000.01000050.ec6eca03 \
                 type=2 flags=0 channel=0 seq=2 time=0 len=4 subsys=1 opcode=0 .bus=0 .addr=81";
    assert_eq!(check(probe), "probe: addr\n0 right, 1 wrong\n");
}

#[test]
fn misuse_is_refused_without_a_crash() {
    succeed(&mut Command::new(compile(&["misuse.c"])));
}

#[test]
fn a_c_program_locks_unlocks_and_aborts() {
    succeed(&mut Command::new(compile(&["sharing.c"])));
}
