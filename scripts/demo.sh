#!/bin/bash
# A tour of the simulator through the daemon. It needs no root and no hardware.
set -euo pipefail

PATH=$(dirname "$(realpath "$1")"):$PATH
work=$(mktemp -d)
export RPBRIDGE_RUN_DIR=$work/run
unset RPBRIDGE_DEVICE
cd "$work"

rpbridge daemon --attach sim 2>daemon.log &
daemon=$!
trap 'kill "$daemon"; wait; rm -rf "$work"' EXIT
until compgen -G 'run/RPB-*' >/dev/null; do
    kill -0 "$daemon" 2>/dev/null || { cat daemon.log >&2 && exit 1; }
    sleep 0.05
done

say() {
    printf '\n# %s\n' "$1"
}

show() {
    printf '$ %s\n' "$1"
    eval "$1"
}

say 'A simulated bridge, behind "rpbridge daemon --attach sim"'
show 'rpbridge info'
show 'ls -C run/RPB-*'
show 'rpbridge ping'

say 'I2C: an LM75 at 25.0 °C, and an EEPROM'
show 'rpbridge i2c scan 0'
show 'rpbridge i2c xfer 0 w1@0x48 0x00 r2'
show 'rpbridge i2c write 0 0x50 00 00 c0 ff ee && sleep 0.01'
show 'rpbridge i2c read 0 0x50 3 --register 0000'

say "SPI: a flash's id, then all of it under one chip select"
show 'rpbridge spi xfer 0.0 9f --read 3'
show 'rpbridge spi xfer 0.0 03 000000 --read 1MiB --freq 30MHz --out flash.bin && wc -c flash.bin'

say 'PWM on pin 30, watched on pin 31, which is wired to it'
show 'rpbridge pwm set 30 100Hz 25%'
show 'rpbridge gpio watch 31 --count 4 2>&1'

say '1-Wire'
show 'rpbridge onewire search'

say 'The ADC: as CSV, and drawn'
show 'rpbridge adc stream 0 1 --count 3'
show 'rpbridge adc stream 0 --plot --for 400ms'

say 'Several programs at once: an I2C read while another process streams'
show 'rpbridge adc stream 0 1 2 3 --rate 10kHz --for 1s >samples.csv & stream=$!'
# shellcheck disable=SC2016 # expanded by show
show 'rpbridge i2c xfer 0 w1@0x48 0x00 r2 && wait $stream && wc -l samples.csv'

say 'Any program can use the sockets'
if command -v socat >/dev/null; then
    # shellcheck disable=SC2016 # expanded by show
    show 'echo "xfer w1@0x48 0x00 r2" | socat -t 10 - "UNIX:$(echo run/RPB-*/i2c0)"'
else
    echo '(skipped: install socat to see this)'
fi

say 'What went over the wire'
show 'rpbridge --capture lm75.pcapng i2c xfer 0 w1@0x48 0x00 r2'
show 'rpbridge decode lm75.pcapng | grep XFER'
