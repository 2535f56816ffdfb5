# shellcheck shell=bash
# Transactions are whole or stopped on each path through the module.

# shellcheck source=common.sh
. "$REPO/tests/vm/module/common.sh"

# judge NAME ARGUMENT...: runs that function of transactions.py.
judge() {
    /usr/bin/python3 -S "$HERE/transactions.py" "$1" "$NODE" "${@:2}"
}

test_pieces_through_spidev_the_node_and_a_daemon() {
    bridge --behaviour spec
    start_daemon
    judge spi_pieces "${SPI[1]}" "$NODE" "$DAEMON"
    judge i2c_idle_holder "/dev/i2c-${I2C[0]}" "$NODE" "$DAEMON"
}

test_a_failed_spi_message_or_i2c_transfer_leaves_the_next_one_whole() {
    bridge
    judge spi_messages "${SPI[1]}"
    judge i2c_transfers "/dev/i2c-${I2C[0]}"
}

test_a_holder_that_waits_for_a_full_link_keeps_its_bus() {
    raise_timeout
    put $PARAMETERS/max_in_flight 1
    bridge
    judge full_link
}
