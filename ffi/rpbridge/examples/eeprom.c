// SPDX-License-Identifier: MIT OR Apache-2.0
/* Overwrites the start of a 24C32 at 0x50 on I2C bus 0, and reads it back. Usage: eeprom [DEVICE] */
#include <stdio.h>

#include <rpbridge.h>

#define BUS 0
#define ADDR 0x50

static int run(struct rpbridge *bridge)
{
	/* Two bytes of address, then the data. */
	const uint8_t page[] = { 0x00, 0x00, 'h', 'e', 'l', 'l', 'o' };
	uint8_t text[5];
	int result = rpbridge_i2c_write(bridge, BUS, ADDR, page, sizeof(page));

	if (result)
		return result;
	/* The chip does not answer until it has stored the page. */
	for (int tries = 0; tries < 10000; tries++) {
		result = rpbridge_i2c_write_read(bridge, BUS, ADDR, page, 2, text, sizeof(text));
		if (result != RPBRIDGE_ERR_NACK)
			break;
	}
	if (!result)
		printf("%.5s\n", (const char *)text);
	return result;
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
