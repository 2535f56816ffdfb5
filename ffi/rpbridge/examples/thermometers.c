// SPDX-License-Identifier: MIT OR Apache-2.0
/* Finds the DS18B20s on 1-Wire bus 0, and reads each. Usage: thermometers [DEVICE] */
#include <poll.h>
#include <stdio.h>

#include <rpbridge.h>

#define DS18B20 0x28

static int run(struct rpbridge *bridge)
{
	const uint8_t convert = 0x44, read_scratchpad = 0xbe;
	struct rpbridge_rom roms[256];
	size_t count;

	if (rpbridge_onewire_search(bridge, 0, 0, roms, 256, &count) ||
	    rpbridge_onewire_transfer(bridge, 0, NULL, &convert, 1, NULL, 0))
		return -1;
	poll(NULL, 0, 800); /* a conversion takes 750 ms */

	for (size_t i = 0; i < count; i++) {
		uint8_t data[9], crc;

		if (roms[i].bytes[0] != DS18B20)
			continue;
		if (rpbridge_onewire_transfer(bridge, 0, &roms[i], &read_scratchpad, 1, data, 9) ||
		    rpbridge_onewire_crc8(data, 9, &crc))
			return -1;
		if (crc)
			printf("bad CRC\n");
		else
			printf("%.3f C\n", (int16_t)(data[1] << 8 | data[0]) / 16.0);
	}
	return 0;
}

int main(int argc, char **argv)
{
	struct rpbridge *bridge = NULL;
	bool failed = rpbridge_open(argc > 1 ? argv[1] : NULL, &bridge) || run(bridge);

	if (failed)
		fprintf(stderr, "%s\n", rpbridge_last_error());
	rpbridge_close(bridge);
	return failed;
}
