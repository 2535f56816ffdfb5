#!/usr/bin/python3
"""Runs scenario files on real kernels in QEMU. See README.md beside this file."""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import machine
from machine import ROOT

KERNEL_WARNING = re.compile(
    r"WARNING:|\bBUG\b|Oops|Call Trace:|Kernel panic|general protection|INFO: task|"
    r"detected stall|UBSAN:|new suspected memory leaks|"
    # From CONFIG_PWM_DEBUG, but for "failed to reapply", which a pulled cable rightly draws.
    r"\.apply |requested disabled")
# The guest reports through the kernel log, so a warning always falls inside the test that drew it.
MARK = re.compile(r"rig: (start|pass|fail|done) ?(\S*)")
# Beyond a test's own limit, after which the guest should have failed it by itself.
GRACE_SECONDS = 120


def tests_in(scenario: Path, pattern: str) -> list[str]:
    names = re.findall(r"^test_(\w+)\(\)", scenario.read_text(), re.MULTILINE)
    return [name for name in names if re.search(pattern, name)]


class Run:
    """One boot of one kernel, and the verdicts read from its console."""

    def __init__(self, kernel: str, plan: list[tuple[Path, str]], options: argparse.Namespace):
        self.kernel, self.plan, self.options = kernel, plan, options
        self.out = ROOT / "build/vm" / f"{plan[0][0].stem}-{kernel}"
        self.verdicts: dict[str, bool] = {}
        self.current = "boot"
        self.lines: list[str] = []
        self.started = time.monotonic()

    def environment(self, folder: Path) -> dict[str, str]:
        target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
        return {
            "REPO": str(ROOT),
            "KERNEL": str(folder),
            "RPBRIDGE": os.path.abspath(os.environ.get("RPBRIDGE", target / "release/rpbridge")),
            "MODULE": str(ROOT / "build/module" / self.kernel / "rpbridge.ko"),
            "TEST_SECONDS": str(self.options.timeout),
            **dict(pair.split("=", 1) for pair in self.options.env),
        }

    def finish(self, passed: bool, why: str = "") -> None:
        """Closes the current test. Time between tests gets a verdict only if it went wrong."""
        if any(KERNEL_WARNING.search(line) for line in self.lines):
            passed, why = False, "kernel warning"
        if not passed or "/" in self.current:
            self.verdicts[self.current] = passed
            report = [f"{'ok  ' if passed else 'FAIL'} {self.kernel} {self.current} "
                      f"({time.monotonic() - self.started:.1f} s) {why}".rstrip()]
            log = self.out / f"{self.current.replace('/', '.')}.log"
            if log.exists() and (self.options.verbose or not passed):
                report += log.read_text(errors="replace").splitlines()[-60:]
            if not passed:
                report += self.lines[-80:]
            print("\n    ".join(report) + "\n", end="", flush=True)
        self.current, self.lines, self.started = f"after-{self.current}".replace("/", "."), [], \
            time.monotonic()

    def follow(self, qemu: subprocess.Popen[bytes]) -> None:
        assert qemu.stdout
        with (self.out / "console.log").open("w", buffering=1) as console:
            for raw in qemu.stdout:
                line = raw.decode(errors="replace").rstrip()
                print(line, file=console)
                mark = MARK.search(line)
                if not mark:
                    self.lines.append(line)
                    continue
                self.finish(mark[1] != "fail", mark[2] if mark[1] == "fail" else "")
                if mark[1] == "start":
                    self.current = mark[2]
                elif mark[1] == "done":
                    return
        self.finish(False, "the machine hung or died")

    def execute(self) -> dict[str, bool]:
        folder = machine.kernel_folder(self.kernel)
        shutil.rmtree(self.out, ignore_errors=True)
        self.out.mkdir(parents=True)
        (self.out / "plan").write_text("".join(f"{name} {path}\n" for path, name in self.plan))
        self.started = time.monotonic()
        with machine.start(folder, self.environment(folder), self.out,
                           self.options.instruction_clock) as qemu:
            reader = threading.Thread(target=self.follow, args=[qemu])
            reader.start()
            limit = self.options.timeout + GRACE_SECONDS
            while reader.is_alive() and not STOP.is_set() \
                    and time.monotonic() - self.started < limit:
                reader.join(1)
            qemu.kill()
            reader.join()
        for path, name in self.plan:
            if f"{path.stem}/{name}" not in self.verdicts:
                self.current = f"{path.stem}/{name}"
                self.finish(False, "never ran")
        return self.verdicts


STOP = threading.Event()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="+", type=Path)
    parser.add_argument("-k", "--kernel", action="append",
                        help="6.1, 6.12 (the default) or debug; several run side by side")
    parser.add_argument("-t", "--test", default="", help="only tests that match this expression")
    parser.add_argument("-e", "--env", action="append", default=[], metavar="NAME=VALUE",
                        help="set a variable in the guest")
    parser.add_argument("-v", "--verbose", action="store_true", help="show passing tests' output")
    parser.add_argument("--timeout", type=int, default=300, help="seconds allowed for each test")
    parser.add_argument("--instruction-clock", action="store_true",
                        help="count 1 ns of guest time for each instruction, for benchmarks")
    options = parser.parse_args()
    plan = [(path.resolve(), name)
            for path in options.scenario for name in tests_in(path, options.test)]
    if not plan:
        parser.error("no test matches")
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: STOP.set())

    runs = [Run(kernel, plan, options) for kernel in options.kernel or ["6.12"]]
    with ThreadPoolExecutor() as pool:
        verdicts = [passed for run in pool.map(Run.execute, runs) for passed in run.values()]
    print(f"{verdicts.count(True)} passed, {verdicts.count(False)} failed")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
