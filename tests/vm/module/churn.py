"""Pulls the cable, again and again, while a thread keeps each subsystem busy.

Usage: churn.py USB_DEVICE CONTROL_SOCKET COUNT

Each thread must get the error that says that its device has gone, and the kernel must remove the
device while every file is still open.
"""

import errno
import os
import select
import sys
import threading
import time

import devices
from checks import HELLO, PING


def wait_for(condition) -> None:
    while not condition():
        time.sleep(0.02)


def child(folder: str, prefix: str) -> str:
    return min(name for name in os.listdir(folder) if name.startswith(prefix))


def put(path: str, value: object) -> None:
    fd = os.open(path, os.O_WRONLY)
    os.write(fd, str(value).encode())
    os.close(fd)


def poll_and_read(fd: int) -> None:
    select.select([fd], [], [])
    os.read(fd, 4800)


def jobs(interface: str, files: list[int]) -> dict:
    """Opens everything, and returns a job for each subsystem."""
    def keep(fd: int) -> int:
        files.append(fd)
        return fd

    def rw(path: str, flags: int = os.O_RDWR) -> int:
        return keep(os.open(path, flags))

    i2c = rw("/dev/" + child(interface, "i2c-"))
    spi, other_spi = (rw(f"/dev/spidev{name[3:]}.0")
                      for name in os.listdir(f"{interface}/spi_master"))
    chip = rw("/dev/" + child(f"{interface}/lines", "gpiochip"))
    output = keep(devices.gpio_request(chip, [30], devices.GPIO_OUTPUT))
    edges = keep(devices.gpio_request(chip, [31], devices.GPIO_BOTH_EDGES))
    node = rw("/dev/" + child(f"{interface}/misc", "rpbridge"))
    os.write(node, HELLO)

    pwm = f"{interface}/pwm/" + child(f"{interface}/pwm", "pwmchip")
    put(f"{pwm}/export", 40)
    put(f"{pwm}/pwm40/period", 1000000)
    put(f"{pwm}/pwm40/enable", 1)
    duty = rw(f"{pwm}/pwm40/duty_cycle")

    adc = child(interface, "iio:")
    put(f"{interface}/{adc}/sampling_frequency", 50)
    put(f"{interface}/{adc}/scan_elements/in_voltage1_en", 1)
    put(f"{interface}/{adc}/buffer/enable", 1)
    samples = rw(f"/dev/{adc}", os.O_RDONLY)
    led = rw(f"{interface}/leds/" + child(f"{interface}/leds", "rpbridge") + "/brightness")
    put("/sys/devices/" + child("/sys/devices", "w1_bus_master") + "/w1_master_search", 1)

    return {
        "i2c": lambda _: devices.i2c_transfer(i2c, (0x48, b"\0"), (0x50, 1), (0x48, 2)),
        "spi": lambda _: devices.spi_message(spi, devices.transfer(b"\5"), devices.transfer(b"a")),
        "spi-read": lambda _: os.read(other_spi, 4),
        "gpio": lambda count: devices.gpio_set(output, ~count & 1, 1),
        "edges": lambda _: poll_and_read(edges),
        "pwm": lambda count: os.write(duty, b"%d" % (1 + count % 9)),
        "iio": lambda _: os.read(samples, 2),
        "led": lambda count: (os.write(led, b"%d" % (count % 256)), time.sleep(0.02)),
        "node": lambda _: (os.write(node, PING), os.read(node, 4096)),
    }


def cycle(device: str, control: str) -> None:
    interface = f"{device}/{os.path.basename(device)}:1.8"
    wait_for(lambda: os.path.exists("/dev/rpbridge0"))
    files: list[int] = []
    work = jobs(interface, files)
    working, errors = set(), {}

    def run(name: str) -> None:
        try:
            for count in range(sys.maxsize):
                work[name](count)
                working.add(name)
        except OSError as error:
            errors[name] = error.errno

    threads = [threading.Thread(target=run, args=[name], daemon=True) for name in work]
    for thread in threads:
        thread.start()
    wait_for(lambda: errors or len(working) == len(work))
    assert not errors, errors
    devices.control_sim(control, "unplug")
    wait_for(lambda: not os.path.exists(device))
    for thread in threads:
        thread.join()
    for fd in files:
        os.close(fd)

    # spidev gives ESHUTDOWN instead, once the kernel has removed the controller.
    wrong = {name: errno.errorcode[number] for name, number in errors.items()
             if number != errno.ENODEV and (name[:3], number) != ("spi", errno.ESHUTDOWN)}
    assert not wrong, wrong
    devices.control_sim(control, "plug")


if __name__ == "__main__":
    for _ in range(int(sys.argv[3])):
        cycle(*sys.argv[1:3])
    wait_for(lambda: os.path.exists("/dev/rpbridge0"))
