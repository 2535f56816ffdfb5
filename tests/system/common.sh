# shellcheck shell=bash disable=SC2034 # the scenarios use these
# For the scenarios in which udev and the daemon see a simulator with the default serial.

SERIAL=RPB-0102030405060708
NAMES=/dev/rpbridge/$SERIAL
NODES=/run/rpbridge/$SERIAL
REV_B_NAMES='adc0 gpio i2c0 i2c1 rpbp spi0.0 spi1.0 spi1.1 spi1.2'
REV_B_NAMES+=' uart1-rs232 uart1-rs485 uart1-ttl uart2-ttl usb'

# daemon_uses PREFIX: succeeds if the name of the daemon's link to the bridge starts with PREFIX.
daemon_uses() {
    [[ $(socat -u "UNIX:$NODES/info" - 2>&1) = *"\"link\":\"$1"* ]]
}

# names FOLDER: prints the names in FOLDER on one line.
names() {
    local paths=("$1"/*)
    echo "${paths[@]##*/}"
}
