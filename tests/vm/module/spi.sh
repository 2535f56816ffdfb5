# shellcheck shell=bash
# The SPI controllers, judged by flashrom and the simulator's record of the wires.

# shellcheck source=common.sh
. "$REPO/tests/vm/module/common.sh"

test_flashrom_finds_writes_and_verifies_the_flash() {
    bridge
    { head -c 16384 /dev/urandom && head -c $((1048576 - 16384)) /dev/zero | tr '\0' '\377'; } >image
    printf '0:0xffff head\n0x10000:0xfffff rest\n' >layout
    expect_match 'Found Winbond flash chip "W25Q80.*VERIFIED' \
        flashrom -p "linux_spi:dev=${SPI[0]}.0,spispeed=20000" -l layout -i head -N -w image
    flashrom -p "linux_spi:dev=${SPI[0]}.0,spispeed=20000" -r copy >/dev/null
    cmp image copy
}

test_the_kernels_spi_nor_takes_the_place_of_spidev() {
    modprobe spi-nor
    bridge
    local device=spi${SPI[0]#/dev/spidev}.0 bus=/sys/bus/spi
    put "$bus/drivers/spidev/unbind" "$device"
    put "$bus/devices/$device/driver_override" spi-nor
    put "$bus/drivers_probe" "$device"
    expect ef4014 value "$bus/devices/$device/spi-nor/jedec_id"
    head -c 5000 /dev/urandom >image
    cat image >/dev/mtd0
    cmp -n 5000 image /dev/mtd0
    unplug
}

test_chip_select_mode_and_rate_are_right_on_the_wire() {
    bridge --behaviour spec
    check spi_wires "${SPI[1]}" trace
    local before
    before=$(sim counter op_02_00)
    check spi_write_then_read "${SPI[0]}.0"
    expect $((before + 1)) sim counter op_02_00
    expect 0 sim counter violations
}

test_very_slow_transfers_spare_the_watchdog() {
    bridge
    check spi_slow "${SPI[1]}.0"
    expect 0 sim counter traps
}

test_frames_of_every_length_pass_with_and_without_zero_length_packets() {
    bridge
    check spi_lengths "${SPI[1]}.0"
    sim_counts zero_length_packets 1
    sim fault no-zlp
    check spi_lengths "${SPI[1]}.0"
    expect 0 counter timeouts
}
