# shellcheck shell=bash
# Suspend, reset, damage on the link, and a device that stops answering.

# shellcheck source=common.sh
. "$REPO/tests/vm/module/common.sh"

test_settings_and_watches_survive_a_usb_reset() {
    bridge
    local clock=$INTERFACE/i2c-${I2C[0]}/clock_frequency
    put "$clock" 400000
    gpiomon -n 1 -F '%o %e' "$CHIP" 31 >edges &
    wait_for sim_counts op_03_06 1
    put "$IIO/sampling_frequency" 50
    put "$IIO/scan_elements/in_voltage1_en" 1
    put "$IIO/buffer/length" 4096
    put "$IIO/buffer/enable" 1

    check usb_reset "$USB_DEVICE"
    reads_lm75
    expect 2 counter handshakes
    expect 2 sim counter op_01_03
    wait_for sim_counts op_05_04 2
    gpioset "$CHIP" 30=1
    wait $!
    expect '31 1' cat edges
    (($(counter lost_edges) > 0))
    logged 'GPIO edges were lost'
}

test_a_suspended_bridge_wakes_and_says_hello() {
    bridge
    put "$INTERFACE/i2c-${I2C[0]}/clock_frequency" 400000
    put "$USB_DEVICE/power/autosuspend_delay_ms" 300
    put "$USB_DEVICE/power/control" auto
    wait_for grep -qx suspended "$USB_DEVICE/power/runtime_status"
    exec {node}<>"$NODE"
    reads_lm75
    expect 2 counter handshakes
    expect 2 sim counter op_01_03
    exec {node}>&-
    wait_for grep -qx suspended "$USB_DEVICE/power/runtime_status"
    unplug
}

test_damage_on_the_link_gives_errors_but_no_wrong_byte() {
    bridge
    sim fault flip=/3001
    check i2c_under_damage "/dev/i2c-${I2C[0]}"
    (($(counter crc_errors) + $(counter skipped_bytes) + $(counter device_errors) > 0))
    sim fault none
    wait_for i2cget -y "${I2C[0]}" 0x48 0 w
}

test_the_timeout_can_be_raised_for_a_slow_link() {
    raise_timeout
    expect 20000 value $PARAMETERS/patience_ms
    bridge
    sim fault late=/1,delay=3000
    reads_lm75
    expect 0 counter timeouts
}

test_a_device_that_sends_garbage_is_unbound() {
    bridge
    dmesg -C
    sim fault garbage
    expect_error 'timed out|Input/output' i2ctransfer -y "${I2C[0]}" r1@0x48
    wait_for logged 'no answer to HELLO'
    wait_for test ! -e "$NODE"
}

test_a_device_that_falls_silent_is_reset_and_bound_again() {
    bridge
    dmesg -C
    sim fault mute
    expect_error 'timed out' i2ctransfer -y "${I2C[0]}" r1@0x48
    wait_for logged 'no answer to HELLO'
    sim fault none
    wait_for logged 'rpbridge0: RPB-'
    find_parts
    reads_lm75
}
