#!/usr/bin/python3
"""Run the examples of manual pages against a simulator behind a daemon.

run.py PAGE...

In a `console` block, a line after `$ ` is a command, and the lines up to the next are what it must
print; `…` stands for any text on a line. A page's commands run in one shell. Its `python` blocks
run as one program, which must print the `text` blocks. /run/rpbridge is the daemon's folder.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import remote

TIMEOUT_S = 120
MARK = "=== next command"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page, re.M | re.S)


def compare(what, wanted, got):
    pattern = ".*".join(re.escape(part) for part in wanted.split("…"))
    got = re.sub(r" +$", "", got, flags=re.M)
    if not re.fullmatch(pattern, got):
        sys.exit(f"{what}\n--- the page says\n{wanted}--- but it printed\n{got}")


@contextlib.contextmanager
def started(command, **options):
    """Run a program, and kill it and its children when the block ends."""
    process = subprocess.Popen(command, start_new_session=True, text=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def output_of(command, folder):
    # A file, since a job in the background may keep a pipe open.
    with tempfile.TemporaryFile("w+") as output:
        options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": subprocess.STDOUT}
        with started(command, cwd=folder, **options) as process:
            process.wait(TIMEOUT_S)
        output.seek(0)
        return output.read()


def check(page, folder):
    steps = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]
    steps = [re.match(r"((?:.*\\\n)*.*)\n((?:.*\n)*)", step).groups() for step in steps]
    script = "".join(f"{command}\necho '{MARK}'\n" for command, _ in steps)
    printed = output_of(["bash", "-c", script], folder).split(f"{MARK}\n")
    for (command, wanted), got in zip(steps, printed[:-1], strict=True):
        compare(f"$ {command}", wanted, got)
    programs = blocks(page, "python")
    if programs:
        got = output_of([sys.executable, "-I", "-S", "-c", "".join(programs)], folder)
        compare("the Python examples", "".join(blocks(page, "text")), got)
    return len(steps) + len(programs)


def run(path):
    with tempfile.TemporaryDirectory() as name:
        folder, page = Path(name), path.read_text()
        run_dir, tools = folder / "run", folder / "bin"
        tools.mkdir()
        (tools / "rpbridge").symlink_to(BINARY)
        os.environ.update(PATH=f"{tools}:{PATH}", RPBRIDGE_RUN_DIR=str(run_dir))
        options = remote.prepare(folder, tools) if "$ ssh " in page else []
        with started(["rpbridge", "daemon", "--attach", "sim", *options], stderr=subprocess.PIPE):
            deadline = time.monotonic() + TIMEOUT_S
            while not list(run_dir.glob("RPB-*")) and time.monotonic() < deadline:
                time.sleep(0.02)
            count = check(page.replace("/run/rpbridge", str(run_dir)), folder)
    if count == 0:
        sys.exit(f"{path} has no example")
    print(f"{path}: {count} examples work")


PATH = os.environ["PATH"]
BINARY = Path(os.environ.get("RPBRIDGE") or shutil.which("rpbridge")).resolve()
os.environ.pop("RPBRIDGE_DEVICE", None)
for argument in sys.argv[1:]:
    run(Path(argument))
