# shellcheck shell=bash
# The simulator as a USB device, judged by the kernel's own enumeration and serial driver.

test_enumerates_as_the_composite_device() {
    modprobe cdc-acm
    plug
    cd "$USB_DEVICE" || exit
    expect $'0545\n0101\n12\nRPB-0102030405060708\n250mA' cat idVendor idProduct speed serial bMaxPower
    expect 'RPBridge RPBP transport' cat ./*:1.8/interface
    wait_for test -c /dev/ttyACM3

    # Opening a port raises DTR, which selects its transceiver.
    local port line
    for port in /dev/ttyACM{0..3}; do
        exec 3<>"$port"
        stty raw -echo <&3
        printf '%063d\n' 7 >&3
        read -rt 30 line <&3
        expect "$(printf %063d 7)" echo "$line"
        exec 3>&-
    done
}

test_comes_back_on_its_port_and_leaves_on_sigterm() {
    plug --port 2
    expect_match -3$ echo "$USB_DEVICE"
    local before
    before=$(<"$USB_DEVICE/devnum")
    kill -USR2 "$SIM_PID"
    wait_for grep -qsvx "$before" "$USB_DEVICE/devnum"
    kill "$SIM_PID"
    wait "$SIM_PID"
    wait_for test ! -e "$USB_DEVICE"
}
