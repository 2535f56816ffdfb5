# shellcheck shell=bash
# CHPP and nRF RPC over the bridge's own serial ports, through the kernel's cdc-acm. The simulator
# wires each port's TX to its RX, so each link is its own peer.

# answers TEXT NODE LINE: a node's answer to a line is TEXT.
answers() {
    [ "$(socat -t 60 - "UNIX-CONNECT:$RPBRIDGE_RUN_DIR/$2" <<<"$3" 2>/dev/null)" = "$1" ]
}

has_lines() {
    (($(grep -c "$2" "$3") >= $1))
}

test_links_on_the_bridges_ports_work_beside_it_and_return_after_a_replug() {
    local slow=timeout=60s,ack-timeout=5s long round
    long=$(printf '7e68437d%.0s' {1..350})
    export RPBRIDGE_RUN_DIR=/run/rpb
    modprobe cdc-acm
    plug
    wait_for test -c /dev/ttyACM3
    rpbridge daemon --attach "usb:${USB_DEVICE##*/}" \
        --attach "chpp:/dev/ttyACM2,baud=921600,offer=gnss:5,$slow" \
        --attach "nrf-rpc:/dev/ttyACM3,baud=1M,reliable,group=demo,$slow" &
    wait_for test -S /run/rpb/nrf-rpc-ttyACM3/demo
    socat -t 300 - UNIX-CONNECT:/run/rpb/nrf-rpc-ttyACM3/demo <<<watch >events &
    wait_for grep -q '^ok' events

    for round in 1 2; do
        wait_for answers 'ok 5' chpp-ttyACM2/gnss capabilities
        expect "$long" rpbridge chpp loopback "$long"
        expect 921600 stty -F /dev/ttyACM2 speed
        wait_for answers ok nrf-rpc-ttyACM3/demo "event 7 raw $long"
        wait_for has_lines "$round" "^event 7 raw $long$" events
        wait_for test -S /run/rpb/RPB-0102030405060708/info
        expect '0x19 0x00' rpbridge i2c xfer 0 w1@0x48 0x00 r2

        unplug
        wait_for has_lines "$round" '^down the link was lost' events
        expect_error 'no such serial port|the link was lost' rpbridge chpp time
        if ((round == 1)); then plug; fi
    done
}
