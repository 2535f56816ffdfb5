# shellcheck shell=bash
# /dev/rpbridgeN, and the CLI and daemon on top of it.

# shellcheck source=common.sh
. "$REPO/tests/vm/module/common.sh"

test_the_node_is_a_byte_stream_to_a_private_device() {
    bridge
    check node_stream "$NODE" control
}

test_the_cli_goes_through_the_module_and_leaves_it_bound() {
    bridge
    expect_match "$NODE" rpbridge list
    expect '0x19 0x00' rpbridge i2c xfer 0 w1@0x48 0x00 r2
    expect '0x19 0x00' rpbridge -d "$NODE" i2c xfer 0 w1@0x48 0x00 r2
    expect '0x19 0x00' rpbridge -d "usb:${USB_DEVICE##*/}" i2c xfer 0 w1@0x48 0x00 r2
    rpbridge led clear
    expect 1 sim counter op_07_03
    rpbridge dmx set 1 255
    expect 1 sim counter op_08_01
    head -c 400 /dev/zero | rpbridge i2s play -
    sim_counts op_0a_04 1
    expect 1 sim counter hellos
    reads_lm75
}

test_the_node_shares_buses_edges_and_the_stream_with_the_drivers() {
    bridge
    check node_shares "$NODE" "/dev/i2c-${I2C[0]}" "${SPI[1]}.0" trace

    local monitor watch
    gpiomon -n 1 -F '%o %e' "$CHIP" 31 >edges &
    monitor=$!
    rpbridge gpio watch 31 --count 1 >watched &
    watch=$!
    wait_for sim_counts op_03_06 2
    gpioset "$CHIP" 30=1
    wait $monitor
    wait $watch
    expect '31 1' cat edges
    expect_match '31 rising' cat watched

    put "$IIO/sampling_frequency" 1
    put "$IIO/scan_elements/in_voltage1_en" 1
    put "$IIO/buffer/enable" 1
    expect_error 'stream' rpbridge adc stream 0 --count 1
    expect_error 'in use for a stream' rpbridge adc read 2
    put "$IIO/buffer/enable" 0
    rpbridge adc stream 0 --rate 50 --count 1
}

test_the_daemon_serves_beside_the_kernels_drivers() {
    bridge
    start_daemon
    local socket=$DAEMON/rpbp
    expect '0x19 0x00' rpbridge -d "unix:$socket" i2c xfer 0 w1@0x48 0x00 r2
    reads_lm75
    expect 1 sim counter hellos

    sim unplug
    wait_for test ! -e $socket
    sim plug
    wait_for test -S $socket
    wait_for rpbridge -d "unix:$socket" i2c xfer 0 w1@0x48 0x00 r2
    find_parts
    reads_lm75
}

# Each sets the LM75's pointer, reads another chip, and reads back what the pointer names. Whoever
# got in between would move the pointer.
hammer() {
    local wanted=$1 pointer=$2 round
    shift 2
    for ((round = 0; round < 20; round++)); do
        expect $'0xff\n'"$wanted" "$@" w1@0x48 "$pointer" r1@0x50 r2@0x48
    done
}

test_i2ctransfer_and_the_cli_hammer_one_bus() {
    bridge
    local first second third
    check i2c_until_stopped "/dev/i2c-${I2C[0]}" stop &
    third=$!
    hammer '0x19 0x00' 0 i2ctransfer -y "${I2C[0]}" &
    first=$!
    hammer '0x4b 0x00' 2 rpbridge i2c xfer 0 &
    second=$!
    wait $first
    wait $second
    touch stop
    wait $third
}
