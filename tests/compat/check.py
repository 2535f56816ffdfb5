#!/usr/bin/python3
"""Checks the C libraries and the decoder against the last release, and that each check can fail.

`make test-compat` runs this, and sets the variables that name the build's products.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
RELEASED = HERE / "released"
ARCHIVES = {"rpbp": Path(os.environ["LIBRPBP"]),
            "rpbridge": Path(os.environ["CLIB_DIR"], "librpbridge.a")}
SHARED = Path(os.environ["CLIB_DIR"], "librpbridge.so")


def run(*command, check=True):
    return subprocess.run(command, check=check, capture_output=True, text=True)


def errors_of(*command):
    result = run(*command, check=False)
    return f"{result.stderr}failed" if result.returncode else ""


def header_errors(library, folder):
    return errors_of("cc", "-fsyntax-only", f"-I{folder}", RELEASED / f"{library}.c")


def missing_symbols(library, path, version=""):
    wanted = re.findall(r"^FUNCTION\((\w+)", (RELEASED / f"{library}.c").read_text(), re.M)
    listed = run("nm", "-D" if version else "-g", "--defined-only", "-j", path).stdout
    return {name + version for name in wanted} - set(listed.replace("@@", "@").split())


def keeps(now, then):
    """Tells whether `now` has all that `then` had. Objects may gain keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(key in now and keeps(now[key], value) for key, value in then.items())
    if isinstance(then, list) and isinstance(now, list):
        return len(now) == len(then) and all(map(keeps, now, then))
    return now == then


class Case(unittest.TestCase):
    def setUp(self):
        self.scratch = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.scratch)

    def edited(self, source, destination, old, new):
        text = source.read_text()
        self.assertIn(old, text, "the self-test's edit no longer applies")
        destination.write_text(text.replace(old, new))


class RustApi(Case):
    """`cargo test` compiles the listings. These tests compile one against an edited crate."""

    def setUp(self):
        super().setUp()
        shutil.copytree(ROOT / "userspace/chpp", self.scratch / "userspace/chpp")
        shutil.copytree(HERE, self.scratch / "compat")
        shutil.copy(ROOT / "Cargo.lock", self.scratch)
        shutil.copy(ROOT / "Cargo.toml", self.scratch)
        for name, pattern, replacement in [
            ("Cargo.toml", r"\nmembers = \[[^]]*]", '\nmembers = ["compat"]'),
            ("compat/Cargo.toml", r"(?s)(chpp.workspace = true).*", r"\1"),
            ("compat/api.rs", r'include!\("released/(?!chpp).*', ""),
        ]:
            path = self.scratch / name
            path.write_text(re.sub(pattern, replacement, path.read_text()))

    def errors_after(self, file, old, new):
        source, copy = (root / "userspace/chpp/src" / file for root in (ROOT, self.scratch))
        self.edited(source, copy, old, new)
        errors = errors_of("cargo", "check", "--offline", "--tests", "--message-format=short",
                           "--manifest-path", self.scratch / "compat/Cargo.toml",
                           "--target-dir", ROOT / "build/compat")
        copy.write_text(source.read_text())
        return errors

    def test_a_removal_fails(self):
        for file, old, new in [
            ("lib.rs", "pub mod packet;", "mod packet;"),
            ("packet.rs", "pub const HEADER_LEN", "pub(crate) const HEADER_LEN"),
            ("packet.rs", "pub fn wire_len", "pub(crate) fn wire_len"),
            ("packet.rs", "pub fn name(self) -> &'static str", "pub fn name(&self) -> &str"),
            ("packet.rs", "pub ack:", "pub(crate) ack:"),
            ("packet.rs", ", Eq)]\npub enum Scan", ")]\npub enum Scan"),
        ]:
            with self.subTest(old):
                self.assertRegex(self.errors_after(file, old, new), r"released/chpp.rs:.*error")

    def test_what_breaks_a_match_or_a_struct_literal_fails(self):
        # To a user, this attribute is one more variant or field that the crate itself can ignore.
        for item in ("pub enum Scan", "pub struct Packet"):
            with self.subTest(item):
                errors = self.errors_after("packet.rs", item, f"#[non_exhaustive] {item}")
                self.assertRegex(errors, r"released/chpp.rs:.*error.*non-exhaustive")

    def test_a_hidden_alias_and_an_addition_pass(self):
        renamed = ("pub type Added = u8; #[doc(hidden)] pub use NEW_NAME as HEADER_LEN; "
                   "pub const NEW_NAME")
        self.assertEqual(self.errors_after("packet.rs", "pub const HEADER_LEN", renamed), "")


class CAbi(Case):
    def errors_after(self, library, old, new):
        name = f"{library}.h"
        self.edited(ROOT / "ffi/include" / name, self.scratch / name, old, new)
        return header_errors(library, self.scratch)

    def test_the_headers_keep_their_constants_layouts_and_functions(self):
        for library in ARCHIVES:
            self.assertEqual(header_errors(library, ROOT / "ffi/include"), "")

    def test_the_libraries_keep_their_symbols(self):
        for library, archive in ARCHIVES.items():
            self.assertEqual(missing_symbols(library, archive), set())
        self.assertEqual(missing_symbols("rpbridge", SHARED, "@RPBRIDGE_0.1"), set())
        self.assertIn("[librpbridge.so.0]", run("readelf", "-d", SHARED).stdout)

    def test_a_removal_from_a_header_fails(self):
        for library, old, new, complaint in [
            ("rpbp", "#define RPBP_NO_PIN 255", "", "RPBP_NO_PIN"),
            ("rpbp", "RPBP_EVENT_FAILED,", "", "RPBP_EVENT_EDGE has changed"),
            ("rpbp", "uint8_t msg_type;", "", "rpbp_frame.flags has moved"),
            ("rpbp", "size_t rpbp_hub_size(void);", "", "rpbp_hub_size"),
            ("rpbridge", "RPBRIDGE_ERR_NULL = -1,", "", "RPBRIDGE_ERR_NULL"),
            ("rpbridge", "\tsize_t len;", "", "rpbridge_spi_segment has changed size"),
            ("rpbridge", "uint8_t rpbridge_last_status", "int rpbridge_last_status",
             "rpbridge_last_status has changed type"),
        ]:
            with self.subTest(old):
                self.assertIn(complaint, self.errors_after(library, old, new))

    def test_an_addition_to_a_header_passes(self):
        last = "RPBRIDGE_ERR_NULL = -1,"
        self.assertEqual(self.errors_after("rpbridge", last, last + "RPBRIDGE_ADDED = -99,"), "")

    def test_a_removed_symbol_fails(self):
        for library, symbol in [("rpbp", "rpbp_crc32c"), ("rpbridge", "rpbridge_open")]:
            copy = self.scratch / "copy.a"
            run("objcopy", f"--localize-symbol={symbol}", ARCHIVES[library], copy)
            self.assertEqual(missing_symbols(library, copy), {symbol})


class Capture(Case):
    def setUp(self):
        super().setUp()
        self.capture = RELEASED / "0.1.0.pcapng"

    def decoded(self, capture):
        lines = run(os.environ["RPBRIDGE"], "decode", "--json", capture, check=False).stdout
        return list(map(json.loads, lines.splitlines()))

    def released(self, capture):
        return list(map(json.loads, capture.with_suffix(".jsonl").read_text().splitlines()))

    def test_each_released_capture_decodes_as_it_did(self):
        for capture in {self.capture, *RELEASED.glob("*.pcapng")}:
            now, then = self.decoded(capture), self.released(capture)
            self.assertEqual(len(now), len(then))
            for entry, released in zip(now, then):
                self.assertTrue(keeps(entry, released), f"{released}\nhas become\n{entry}")

    def test_a_removed_record_fails(self):
        data = self.capture.read_bytes()
        shorter = self.scratch / "shorter.pcapng"
        # A pcapng block ends with its length. The last one only marks the end of the link.
        for _ in range(2):
            data = data[:-int.from_bytes(data[-4:], "little")]
        shorter.write_bytes(data)
        self.assertFalse(keeps(self.decoded(shorter), self.released(self.capture)))

    def test_an_added_key_passes_and_a_removed_key_fails(self):
        now, then = self.decoded(self.capture), self.released(self.capture)
        now[0]["added"] = 1
        self.assertTrue(keeps(now, then))
        del now[0]["seq"]
        self.assertFalse(keeps(now, then))


if __name__ == "__main__":
    unittest.main()
