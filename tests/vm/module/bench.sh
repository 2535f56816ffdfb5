# shellcheck shell=bash
# `make bench-module`: eight threads with the whole window, and with one request in flight.

# shellcheck source=common.sh
. "$REPO/tests/vm/module/common.sh"

# measure MAX_IN_FLIGHT: sets RATE.
measure() {
    put $PARAMETERS/max_in_flight "$1"
    plug --wire full-speed
    find_parts
    put "$PWM/export" 40
    put "$PWM/pwm40/period" 1000000
    put "$PWM/pwm40/enable" 1
    "$REPO/build/module/bench" "$BENCH_SECONDS" "/dev/i2c-${I2C[0]}" "/dev/i2c-${I2C[1]}" \
        "${SPI[0]}.0" "${SPI[1]}.0" "/dev/$CHIP" "$PWM/pwm40/duty_cycle" "$IIO/in_voltage2_raw" \
        "$NODE" >rates
    echo "max_in_flight=$1, calls/s in all and by thread: $(<rates)"
    read -r RATE _ <rates
    unplug
}

test_eight_threads() {
    local alone
    load_quietly
    measure 1
    alone=$RATE
    measure 0
    awk -v rate="$RATE" -v alone="$alone" -v clock="$CLOCK" 'BEGIN {
        printf "| 8 threads on different buses through the module, in QEMU, %s clock ", clock
        printf "| %d calls/s | %d: one request in flight | %.2f ", rate, alone, rate / alone
        printf "| ≥ 3 × | %s |\n", (rate >= 3 * alone ? "met" : "missed")
    }' >"$OUT/row"
}
