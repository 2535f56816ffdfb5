// SPDX-License-Identifier: MIT OR Apache-2.0
/* Threads that each read a chip's scratchpad in single steps. None may split another's steps. */
#define _POSIX_C_SOURCE 200809L

#include <pthread.h>

#include "check.h"

static struct rpbridge *bridge;
static struct rpbridge_rom roms[2];

static void *read_in_steps(void *argument)
{
	const struct rpbridge_rom *rom = argument;
	uint8_t scratchpad[9], crc;
	bool present;

	for (int round = 0; round < 5; round++) {
		OK(rpbridge_onewire_reset(bridge, 0, &present));
		OK(rpbridge_onewire_write_read(bridge, 0, BYTES("\x55"), NULL, 0));
		OK(rpbridge_onewire_write_read(bridge, 0, rom->bytes, 8, NULL, 0));
		OK(rpbridge_onewire_write_read(bridge, 0, BYTES("\xbe"), NULL, 0));
		OK(rpbridge_onewire_write_read(bridge, 0, NULL, 0, scratchpad, 9));
		OK(rpbridge_onewire_crc8(scratchpad, 9, &crc));
		CHECK(present && crc == 0);
	}
	/* The end of the thread gives the bus back. */
	return NULL;
}

static void *take_one_step(void *unused)
{
	bool present;

	OK(rpbridge_onewire_reset(bridge, 0, &present));
	return unused;
}

int main(void)
{
	pthread_t threads[2];
	uint8_t scratchpad[9];
	size_t count;

	OK(rpbridge_open_with_timeout(NULL, 60000, &bridge));
	OK(rpbridge_onewire_search(bridge, 0, 0, roms, 2, &count));
	for (int i = 0; i < 2; i++)
		CHECK(!pthread_create(&threads[i], NULL, read_in_steps, &roms[i]));
	for (int i = 0; i < 5; i++)
		OK(rpbridge_onewire_transfer(bridge, 0, &roms[0], BYTES("\xbe"), scratchpad, 9));
	for (int i = 0; i < 2; i++)
		CHECK(!pthread_join(threads[i], NULL));

	/* More threads than a bridge has clients. */
	for (int i = 0; i < 130; i++) {
		CHECK(!pthread_create(&threads[0], NULL, take_one_step, NULL));
		CHECK(!pthread_join(threads[0], NULL));
	}
	take_one_step(NULL);
	rpbridge_close(bridge);
	return 0;
}
