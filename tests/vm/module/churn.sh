# shellcheck shell=bash
# Pulled cables, killed programs and unloading, many times over.

# shellcheck source=common.sh
. "$REPO/tests/vm/module/common.sh"

churn() {
    /usr/bin/python3 -S "$HERE/churn.py" "$USB_DEVICE" control "$1"
    sim unplug
    wait_for test ! -e "$USB_DEVICE"
}

# Lists in the file "grown" the functions that have more objects than they had in "before".
nothing_has_grown() {
    allocations | awk 'FILENAME == "before" { had[$1] = $2; next } $2 > had[$1] { print $1, $2 - had[$1] }' \
        before - >grown
    [ ! -s grown ]
}

test_unplugs_with_every_subsystem_open_and_busy() {
    bridge
    churn 2
    pause 1
    allocations >before
    sim plug
    find_parts
    ! nothing_has_grown || fail "the search for leaks cannot see the module's memory"
    churn "${UNPLUGS:-100}"
    trap 'cat grown /sys/kernel/debug/slab/kmalloc-*/alloc_traces >"$OUT/allocations"' EXIT
    wait_for nothing_has_grown
}

test_killing_a_transfer_then_unloading_and_loading() {
    local round
    bridge
    for ((round = 0; round < 20; round++)); do
        : >trace
        dd if="${SPI[1]}.0" of=/dev/null bs=4096 &
        wait_for test -s trace
        # spidev does not pin the module, so in every other round it goes in mid-transfer.
        ((round % 2)) || kill -KILL $!
        rmmod rpbridge
        if wait $!; then fail "the transfers went on"; fi
        insmod "$MODULE"
        find_parts
        [ -c "/dev/$CHIP" ]
    done
    reads_lm75
    unplug
}
