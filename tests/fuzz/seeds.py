#!/usr/bin/env python3
"""Writes each golden record into a folder as seeds: its bytes, its payload and its hex."""

import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

GOLDEN = Path(__file__).resolve().parent.parent / "golden"
HEX_WORD = re.compile(r"(?<!\S)(?:(?:[0-9a-f]{2})+(?:\*\d+)?\.?)+(?!\S)")


def expand(word: str) -> bytes:
    parts = (part.partition("*") for part in word.split("."))
    return b"".join(bytes.fromhex(digits) * int(count or 1) for digits, _, count in parts)


def seeds() -> Iterator[bytes]:
    for path in sorted(GOLDEN.rglob("*")):
        if path.suffix in (".pcap", ".pcapng", ".usbmon"):
            yield path.read_bytes()
        if path.suffix != ".txt":
            continue
        for word in HEX_WORD.findall(path.read_text()):
            data = expand(word)
            yield data
            if data.startswith(b"R\x01"):
                payload = data[16:-4]
                yield from (payload, data.hex(" ").encode())
                # The capability map, out of its envelope.
                if (at := payload.find(b"\x65proto")) > 0:
                    yield payload[at - 1:]


def main() -> None:
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for seed in seeds():
        (folder / hashlib.sha256(seed).hexdigest()[:16]).write_bytes(seed)


if __name__ == "__main__":
    main()
