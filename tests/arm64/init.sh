#!/bin/busybox sh
# shellcheck shell=sh
# Process 1 of the arm64 guest. i2c-tools are named by their paths, or busybox would take its own.
/bin/busybox --install -s /bin
export PATH=/bin:/usr/bin
mkdir -p /proc /sys /dev
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
for module in /modules/*.ko; do
    insmod "$module"
done
# The kernel's lines must not break into ours.
dmesg -n 1

passed=0
failed=0

# check NAME WANTED COMMAND...
check() {
    name=$1 wanted=$2
    shift 2
    if got=$("$@" 2>&1) && [ "$got" = "$wanted" ]; then
        echo "ok   $(uname -r) $name"
        passed=$((passed + 1))
    else
        echo "FAIL $(uname -r) $name: wanted '$wanted', got '$got'"
        failed=$((failed + 1))
    fi
}

await() {
    for _ in $(seq 120); do
        ! test "$@" || return 0
        sleep 1
    done
    return 1
}

lm75_driver() {
    echo lm75 0x48 >/sys/bus/i2c/devices/i2c-0/new_device &&
        cat /sys/bus/i2c/devices/0-0048/hwmon/*/temp1_input
}

unplug() {
    kill "$simulator" && await ! -e /dev/rpbridge0 && rmmod rpbridge
}

warnings() {
    dmesg | sed -En '/WARNING:|\bBUG\b|Call trace:/p'
}

rpbridge sim --usb --port 0 &
simulator=$!
check 'the bridge enumerates' '' await -e /sys/bus/usb/devices/1-1:1.9
check 'the command reads the LM75 through libusb' '0x19 0x00' rpbridge i2c xfer 0 w1@0x48 0x00 r2
check 'the module loads' '' insmod /rpbridge.ko
check 'i2cget reads the LM75' 0x0019 /usr/sbin/i2cget -y 0 0x48 0 w
check 'the command reads it through the module' '0x19 0x00' \
    rpbridge -d /dev/rpbridge0 i2c xfer 0 w1@0x48 0x00 r2
check "the kernel's lm75 driver reads it" 25000 lm75_driver
check 'the module unloads after an unplug' '' unplug
check 'the kernel never warned' '' warnings

[ $failed = 0 ] || dmesg | tail -n 60
echo "arm64: $passed passed, $failed failed"
reboot -f
