# shellcheck shell=bash
# The C examples on a real kernel's USB, by each kind of device name.
examples=$REPO/build/examples
events=$'pin 31 rose\npin 31 fell\npin 31 rose\npin 31 fell\nADC 2 averages 1241'

test_through_libusb() {
    plug --serial a1
    local port=${USB_DEVICE##*/}
    expect_match "^RPB-00000000000000A1 through libusb, USB port $port.  board: rpbridge-rev-B" \
        "$examples/list"
    expect "$events" "$examples/events"

    plug --serial b2 --board pico2
    expect_error 'choose one of RPB-' "$examples/eeprom"
    expect hello "$examples/eeprom" "usb:$port"
    expect_error 'no GPIO pin 30' "$examples/events" RPB-00000000000000B
}

test_through_the_module() {
    load_module
    plug
    wait_for test -c /dev/rpbridge0
    expect_match '^RPB-0102030405060708 through module' "$examples/list"
    expect 'id ef 40 14, 65536 bytes erased' "$examples/flash" /dev/rpbridge0
    expect "$events" "$examples/events"
}
