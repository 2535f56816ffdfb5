"""Linux's character devices for I2C, SPI, GPIO and USB, through their ioctls."""

import array
import fcntl
import os
import struct


def ioctl_number(direction: int, kind: int, number: int, size: int) -> int:
    return direction << 30 | size << 16 | kind << 8 | number


def address(buffer: array.array) -> int:
    return buffer.buffer_info()[0]


def ioctl(fd: int, number: int, argument: bytes) -> bytearray:
    """With a mutable argument, Python lets other threads run during the call."""
    buffer = bytearray(argument)
    fcntl.ioctl(fd, number, buffer)
    return buffer


def i2c_transfer(fd: int, *messages: tuple[int, bytes | int]) -> bytes:
    """Each message is an address with bytes to write or a count to read. Returns the last data."""
    buffers = [array.array("B", bytes(data)) for _, data in messages]
    table = array.array("B", b"".join(
        struct.pack("HHHP", chip, isinstance(data, int), len(buffer), address(buffer))
        for (chip, data), buffer in zip(messages, buffers)))
    ioctl(fd, 0x0707, struct.pack("PI0P", address(table), len(messages)))
    return buffers[-1].tobytes()


def transfer(data: bytes, hz: int = 0, cs_change: bool = False, delay_us: int = 0,
             word_delay_us: int = 0, tx: bool = True, rx: bool = True) -> tuple:
    return array.array("B", data), tx, rx, hz, delay_us, cs_change, word_delay_us


def spi_message(fd: int, *transfers: tuple) -> bytes:
    """Runs the results of `transfer` as one message, and gives all that came back."""
    table = b"".join(
        struct.pack("QQIIHxB2xBx", address(data) * tx, address(data) * rx, len(data), *settings)
        for data, tx, rx, *settings in transfers)
    ioctl(fd, ioctl_number(1, ord("k"), 0, len(table)), table)
    return b"".join(data.tobytes() for data, *_ in transfers)


def spi_set_mode(fd: int, mode: int) -> None:
    ioctl(fd, ioctl_number(1, ord("k"), 1, 1), bytes([mode]))


GPIO_OUTPUT = 1 << 3
GPIO_BOTH_EDGES = 1 << 2 | 1 << 4 | 1 << 5
GPIO_EVENT = struct.Struct("8xIII28x")


def gpio_request(chip: int, lines: list[int], flags: int) -> int:
    request = struct.pack("64I32sQ264xII20xi", *lines, *[0] * (64 - len(lines)), b"test", flags,
                          len(lines), 1024, 0)
    answer = ioctl(chip, ioctl_number(3, 0xB4, 0x07, len(request)), request)
    return struct.unpack_from("i", answer, len(answer) - 4)[0]


def gpio_set(lines: int, bits: int, mask: int) -> None:
    ioctl(lines, ioctl_number(3, 0xB4, 0x0F, 16), struct.pack("QQ", bits, mask))


def gpio_get(lines: int, mask: int) -> int:
    answer = ioctl(lines, ioctl_number(3, 0xB4, 0x0E, 16), struct.pack("QQ", 0, mask))
    return struct.unpack("QQ", answer)[0]


def usb_open(sysfs: str) -> int:
    bus, number = (int(open(f"{sysfs}/{name}").read()) for name in ("busnum", "devnum"))
    return os.open(f"/dev/bus/usb/{bus:03}/{number:03}", os.O_RDWR)


def usb_bulk(fd: int, endpoint: int, data: bytes) -> None:
    buffer = array.array("B", data)
    request = struct.pack("IIIP", endpoint, len(buffer), 60_000, address(buffer))
    ioctl(fd, ioctl_number(3, ord("U"), 2, len(request)), request)


def usb_reset(fd: int) -> None:
    fcntl.ioctl(fd, ioctl_number(0, ord("U"), 20, 0))


def control_sim(control: str, words: str) -> None:
    """Sends the simulator a control command. `import socket` takes seconds under emulation."""
    import _socket
    connection = _socket.socket(_socket.AF_UNIX)
    connection.connect(control)
    connection.sendall(f"{words}\n".encode())
    assert connection.recv(4096).startswith(b"ok")
    connection.close()
