# shellcheck shell=bash
# The command line and the daemon on a real kernel's USB stack, with no module.

LM75=(i2c xfer 0 w1@0x48 0x00 r2)
SERIAL=RPB-0102030405060708

start_daemon() {
    rpbridge daemon 2>daemon.log &
    DAEMON=$!
    wait_for grep -q 'ready in' daemon.log
}

served() {
    test -S "/run/rpbridge/${1:-$SERIAL}/rpbp"
}

as_nobody() {
    setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
}

usbfs() {
    "$REPO/tests/vm/guest/usbfs.py" "$USB_DEVICE" "$@"
}

# ends_with CODE PID: that job exits with CODE.
ends_with() {
    local status=0
    wait "$2" || status=$?
    expect "$1" echo "$status"
}

write_and_read_the_eeprom() {
    local page lines=
    for page in {0..31}; do
        lines+="i2c xfer 0 w34@0x50 $((page / 8)) $((page % 8 * 32)) $((page % 8 * 32))+"$'\nsleep 10ms\n'
    done
    rpbridge batch <<<"$lines" >/dev/null
    expect "$(printf '0x%02x\n' {0..255} {0..255} {0..255} {0..255} | xargs)" \
        rpbridge i2c xfer 0 w2@0x50 0 0 r1024
}

write_and_read_the_flash() {
    printf '%s\n' 'spi write 0 06' 'spi write 0 02 01ff00 c0ffee' 'sleep 10ms' | rpbridge batch >/dev/null
    rpbridge spi xfer 0 03 000000 --read 128k --freq 30MHz --out flash.bin
    expect ' c0 ff ee ff' od -An -tx1 -j $((0x1ff00)) -N 4 flash.bin
    expect $'\xc0\xee' tr -d '\377' <flash.bin
}

test_separate_processes_use_the_buses_at_once() {
    start_daemon
    plug
    wait_for served
    expect_match "$SERIAL +usb:1-1 +daemon" rpbridge list
    rpbridge gpio set 30=0

    local jobs=() job stream
    rpbridge adc stream 1 --raw --rate 200 >ramp.csv &
    stream=$!
    rpbridge gpio watch 31 --count 40 >edges 2>watch.log &
    jobs+=($!)
    wait_for grep -q watching watch.log
    wait_for grep -q ',0$' ramp.csv
    write_and_read_the_eeprom &
    jobs+=($!)
    write_and_read_the_flash &
    jobs+=($!)
    printf 'gpio set 30=1\nsleep 5ms\ngpio set 30=0\nsleep 5ms\n%.0s' {1..20} | rpbridge batch >/dev/null &
    jobs+=($!)
    expect '0x19 0x00' rpbridge "${LM75[@]}"
    expect_match '40: (-- ){8}48' rpbridge i2c scan 0
    for job in "${jobs[@]}"; do wait "$job"; done
    kill "$stream"
    ends_with 130 "$stream"

    expect "$(printf '31 rising\n31 falling\n%.0s' {1..20})" cut -d ' ' -f 2- edges
    awk -F, 'NR > 2 && ($3 != (last + 1) % 4096 || $4) { exit 1 } { last = $3 } END { exit NR < 40 }' ramp.csv
}

test_an_unplug_fails_every_client_and_a_replug_fixes_it() {
    plug
    start_daemon
    local jobs=() job
    rpbridge spi read 1.0 1000M --out /dev/stdout 2>spi.log >spi.bin &
    jobs+=($!)
    rpbridge adc stream 0 --rate 100 2>adc.log >adc.csv &
    jobs+=($!)
    rpbridge gpio watch 31 2>gpio.log &
    jobs+=($!)
    socat -t 600 - "UNIX:/run/rpbridge/$SERIAL/gpio" <<<'watch 39' >node.log &
    wait_for grep -q ok node.log
    wait_for grep -q watching gpio.log
    wait_for test -s adc.csv -a -s spi.bin
    unplug
    for job in "${jobs[@]}"; do ends_with 10 "$job"; done
    wait_for grep -q '^error ENOTCONN' node.log
    for job in spi adc gpio node; do grep -q disconnected $job.log; done
    expect_error 'no device found' rpbridge "${LM75[@]}"

    plug
    wait_for served
    expect '0x19 0x00' rpbridge "${LM75[@]}"
    rpbridge sys reset
    wait_for awk '/serving/ { n++ } END { exit n < 3 }' daemon.log
    expect '0x19 0x00' rpbridge "${LM75[@]}"
    kill "$DAEMON"
    wait "$DAEMON"
    expect '' find /run/rpbridge -type s
}

test_identical_bridges_are_told_apart() {
    plug --port 0
    plug --port 1 --board pico2
    plug --port 2 --serial blank --usb-layout debug
    plug --port 3 --serial ab --behaviour spec --usb-layout documented
    local round
    for round in libusb daemon; do
        expect 4 grep -c " $round " <(rpbridge list)
        expect_error 'several devices.*(usb:1-1.*usb:1-2|usb:1-2.*usb:1-1)' rpbridge -d 0102 ping
        expect_match 'board +rpbridge-pico2' rpbridge -d usb:1-2 info
        rpbridge -d usb:1-1 gpio set 30=1
        rpbridge -d usb:1-3 gpio set 30=0
        expect 1 rpbridge -d usb:1-1 gpio get 31
        expect '0x19 0x00' rpbridge -d 00000000000000AB "${LM75[@]}"
        [ $round = daemon ] || start_daemon
    done
    served "$SERIAL@2"
    unplug
    expect 0 rpbridge -d usb:1-3 gpio get 31
}

test_the_error_names_what_keeps_the_bridge_busy() {
    plug
    cp "$RPBRIDGE" rpbridge
    expect_error 'permission denied on USB 1-1' as_nobody ./rpbridge ping
    rpbridge gpio watch 31 2>watch.log &
    wait_for grep -q watching watch.log
    expect_error 'held by another program' rpbridge ping
    kill $!
    start_daemon
    wait_for served
    expect_error 'permission denied' as_nobody ./rpbridge ping
    expect_error 'permission denied' as_nobody ./rpbridge -d "unix:/run/rpbridge/$SERIAL/rpbp" ping
    kill "$DAEMON"
    unplug
    plug --proto-major 2
    expect_error 'version 2' rpbridge ping
}

test_a_killed_programs_leftovers_do_no_harm() {
    plug
    local hello=52010000000000000000000000000000a580b48a
    local echo=5201020000000100050000000000000000014869210afe0262
    # Replies that nobody took; then half a reply and half a request too.
    usbfs "out:$hello$echo$echo"
    expect '0x19 0x00' rpbridge "${LM75[@]}"
    usbfs "out:$hello$echo$echo" in "out:${echo:0:36}"
    expect '0x19 0x00' rpbridge "${LM75[@]}"
    usbfs "out:${echo:0:16}0010000000000000"
    start_daemon
    wait_for served
    expect '0x19 0x00' rpbridge "${LM75[@]}"
}

# Frames of each length modulo the packet size, both ways, and the longest.
echo_every_length() {
    local length bytes=
    for length in {1..130} 4073 4076 4093; do
        printf -v bytes '%*s' "$length" ''
        echo "sys echo ${bytes// /5a}" >&3
        echo "ok${bytes// / 0x5a}" >&4
        # Alone on the wire: no later frame may push it out.
        echo 'sleep 0' >&3
        echo ok >&4
    done 3>lines 4>wanted
    rpbridge batch lines >got
    cmp wanted got
}

test_every_frame_length_passes_with_and_without_zero_length_packets() {
    plug
    echo_every_length
    unplug
    plug --fault no-zlp
    echo_every_length
    start_daemon
    echo_every_length
    expect_match '"timeouts":0' socat -t 60 -u "UNIX:/run/rpbridge/$SERIAL/info" -
}

test_a_usb_reset_keeps_the_clients_and_their_watches() {
    plug
    start_daemon
    rpbridge gpio set 30=0
    rpbridge gpio watch 31 >edges 2>watch.log &
    wait_for grep -q watching watch.log
    usbfs reset
    wait_for rpbridge ping -c 1
    rpbridge gpio set 30=1
    wait_for grep -q '31 rising' edges
}

test_a_burst_of_edges_arrives_whole_and_bus_traffic_is_as_asked() {
    plug --control control --trace trace
    rpbridge gpio watch 37 --pull down --count 60 >edges 2>watch.log &
    wait_for grep -q watching watch.log
    expect ok socat -t 60 - UNIX:control <<<'burst 37 60'
    wait $!
    expect "$(printf 'rising\nfalling\n%.0s' {1..30})" cut -d ' ' -f 3 edges

    rpbridge i2c scan 0 >/dev/null
    expect_error '^0$' grep -c ' w \|write' trace
    rpbridge i2c xfer 0 w1@0x48 0 r2 r1@0x50 >/dev/null
    expect 'start write restart read restart read stop' xargs < <(tail -n 7 trace | cut -d ' ' -f 3)
    rpbridge spi read 0.0 5000 >/dev/null
    expect 'low high' xargs < <(grep cs17 trace | tail -n 2 | cut -d ' ' -f 3)
    expect 1 grep -c 'cs17 low' trace
}
