#!/usr/bin/env python3
"""Checks `rpbridge decode` and the dissector against what scenarios/usbmon.sh recorded.

usage: judge-usbmon.py RPBRIDGE FOLDER
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

DISSECTOR = Path(__file__).resolve().parents[2] / "userspace/rpbridge-wire/wireshark/rpbp.lua"
RPBRIDGE, FOLDER = sys.argv[1], Path(sys.argv[2])


def by_decode(name):
    """Each direction's frames, as (offset, sequence number, payload)."""
    frames = {"out": [], "in": []}
    for line in subprocess.check_output([RPBRIDGE, "decode", "--json", FOLDER / name]).splitlines():
        entry = json.loads(line)
        assert entry["ok"], entry
        frames[entry["direction"]].append((entry["offset"], entry["seq"], entry["payload"]))
    return frames


def by_tshark(name):
    """The same, and what the I2C transfers read."""
    fields = "_ws.col.Source _ws.expert rpbp.offset rpbp.seq rpbp.len rpbp.payload rpbp.i2c.rx"
    command = ["tshark", "-X", f"lua_script:{DISSECTOR}", "-r", FOLDER / name, "-Y", "rpbp.seq",
               "-T", "json", *(f"-e{field}" for field in fields.split())]
    with tempfile.TemporaryDirectory() as home:
        packets = json.loads(subprocess.check_output(command, env={**os.environ, "HOME": home}))
    frames, read = {"out": [], "in": []}, ""
    for packet in packets:
        found = packet["_source"]["layers"]
        assert "_ws.expert" not in found, found
        payloads = iter(found.get("rpbp.payload", []))
        for offset, seq, length in zip(found["rpbp.offset"], found["rpbp.seq"], found["rpbp.len"]):
            frames["out" if found["_ws.col.Source"] == ["host"] else "in"].append(
                (int(offset), int(seq), next(payloads) if int(length) else ""))
        read += "".join(found.get("rpbp.i2c.rx", []))
    return frames, read


def main():
    own, usbmon = by_decode("own.pcapng"), by_decode("usbmon.pcap")
    # The LM75 at 25 degrees, and the erased EEPROM.
    chips = "1900" + "ff" * 1000
    verdicts = {
        "--capture holds the stream": len(own["in"]) > 20,
        "--capture holds what the kernel sent": own["out"] == usbmon["out"],
        # The kernel may have read a last reply that the command did not wait for.
        "--capture holds what the kernel read": own["in"] == usbmon["in"][:len(own["in"])],
        "tshark agrees on --capture": by_tshark("own.pcapng") == (own, chips),
        "tshark agrees on usbmon": by_tshark("usbmon.pcap") == (usbmon, chips),
    }
    for name, passed in verdicts.items():
        print("ok  " if passed else "FAIL", name)
    failed = list(verdicts.values()).count(False)
    print(f"{len(verdicts) - failed} passed, {failed} failed")
    return failed


if __name__ == "__main__":
    sys.exit(main())
