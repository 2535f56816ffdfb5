# shellcheck shell=bash
# Records one conversation with --capture and with usbmon, for ../judge-usbmon.py to compare.

usbmon_has_caught_up() {
    (($(rpbridge decode usbmon.pcap | wc -l) >= $1))
}

test_usbmon_records_beside_the_command() {
    modprobe usbmon
    tcpdump -i usbmon0 -Z root --immediate-mode -U -w usbmon.pcap 2>tcpdump.log &
    wait_for grep -q listening tcpdump.log
    plug
    rpbridge --capture own.pcapng batch <<'END'
i2c xfer 0 w1@0x48 0x00 r2
i2c xfer 0 w2@0x50 0x00 0x00 r1000
adc stream 0 1 --count 20
END
    wait_for usbmon_has_caught_up "$(rpbridge decode own.pcapng | wc -l)"
    cp usbmon.pcap own.pcapng "$OUT"
}
