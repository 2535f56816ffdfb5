#!/usr/bin/python3 -IS
"""Use a bridge's RPBP interface through usbfs, as a program that is interrupted would.

usbfs.py SYSFS_FOLDER STEP...

A step is `out:HEX` (send these bytes), `in` (take one packet) or `reset` (reset the port).
"""

import ctypes
import fcntl
import os
import struct
import sys

CLAIM_INTERFACE = 0x8004550F
BULK = 0xC0185502
RESET = 0x5514
REV_B_INTERFACE = 8
ENDPOINT = 0x09
TIMEOUT_MS = 30_000


def number(folder: str, name: str) -> int:
    with open(f"{folder}/{name}") as file:
        return int(file.read())


def bulk(fd: int, endpoint: int, data: bytes) -> None:
    fcntl.ioctl(fd, CLAIM_INTERFACE, struct.pack("I", REV_B_INTERFACE))
    buffer = ctypes.create_string_buffer(data)
    request = struct.pack("IIIP", endpoint, len(data), TIMEOUT_MS, ctypes.addressof(buffer))
    fcntl.ioctl(fd, BULK, bytearray(request))


def main(folder: str, *steps: str) -> None:
    bus, address = number(folder, "busnum"), number(folder, "devnum")
    fd = os.open(f"/dev/bus/usb/{bus:03}/{address:03}", os.O_RDWR)
    for step in steps:
        if step == "reset":
            fcntl.ioctl(fd, RESET)
        elif step == "in":
            bulk(fd, 0x80 | ENDPOINT, bytes(64))
        else:
            bulk(fd, ENDPOINT, bytes.fromhex(step.removeprefix("out:")))


main(*sys.argv[1:])
