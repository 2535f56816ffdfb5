// SPDX-License-Identifier: MIT OR Apache-2.0
/* Identifies the flash on SPI bus 0, and reads 64 KiB in one transfer. Usage: flash [DEVICE] */
#include <stdio.h>

#include <rpbridge.h>

int main(int argc, char **argv)
{
	static const uint8_t read_id[] = { 0x9f }, read_data[] = { 0x03, 0x00, 0x00, 0x00 };
	static uint8_t id[3], data[65536];
	struct rpbridge *bridge = NULL;
	struct rpbridge_spi *flash = NULL;
	bool failed =
		rpbridge_open(argc > 1 ? argv[1] : NULL, &bridge) ||
		rpbridge_spi_new(bridge, 0, 0, &flash) ||
		rpbridge_spi_set_frequency(flash, 10000000) ||
		rpbridge_spi_write_read(flash, read_id, sizeof(read_id), id, sizeof(id)) ||
		rpbridge_spi_write_read(flash, read_data, sizeof(read_data), data, sizeof(data));

	if (failed) {
		fprintf(stderr, "%s\n", rpbridge_last_error());
	} else {
		size_t erased = 0;

		for (size_t i = 0; i < sizeof(data); i++)
			erased += data[i] == 0xff;
		printf("id %02x %02x %02x, %zu bytes erased\n", id[0], id[1], id[2], erased);
	}
	rpbridge_spi_free(flash);
	rpbridge_close(bridge);
	return failed;
}
