// SPDX-License-Identifier: MIT OR Apache-2.0
/* Locks: the ordinary calls of the holding thread run, and those of other threads wait. */
#define _POSIX_C_SOURCE 200809L

#include <pthread.h>

#include "check.h"

static struct rpbridge *bridge;
static struct rpbridge_spi *loop;
static struct rpbridge_batch *batch;

static void in_another_thread(void *(*body)(void *))
{
	pthread_t thread;

	CHECK(!pthread_create(&thread, NULL, body, NULL));
	CHECK(!pthread_join(thread, NULL));
}

/* Selects a register in one transaction, and reads it in another. */
static void *select_then_read(void *argument)
{
	const uint8_t *job = argument;
	uint8_t value;

	for (int round = 0; round < 10; round++) {
		OK(rpbridge_lock(bridge, "i2c0"));
		OK(rpbridge_i2c_write(bridge, 0, 0x48, &job[0], 1));
		OK(rpbridge_i2c_read(bridge, 0, 0x48, &value, 1));
		OK(rpbridge_unlock(bridge));
		CHECK(value == job[1]);
	}
	return NULL;
}

static void threads_take_turns(void)
{
	uint8_t jobs[3][2] = { { 0, 0x19 }, { 2, 0x4b }, { 3, 0x50 } };
	pthread_t threads[3];

	for (int i = 0; i < 3; i++)
		CHECK(!pthread_create(&threads[i], NULL, select_then_read, jobs[i]));
	for (int i = 0; i < 3; i++)
		CHECK(!pthread_join(threads[i], NULL));
}

/* None of these may reach a bus. */
static void *is_kept_out(void *unused)
{
	bool present;

	FAILS(rpbridge_spi_write_read(loop, BYTES("\xee"), NULL, 0), BUSY, "(pid ");
	FAILS(rpbridge_batch_run(batch), BUSY, "(pid ");
	FAILS(rpbridge_gpio_set(bridge, 30, false), BUSY, "(pid ");
	FAILS(rpbridge_onewire_reset(bridge, 0, &present), BUSY, "(pid ");
	FAILS(rpbridge_lock(bridge, "adc0 spi1"), BUSY, "(pid ");
	FAILS(rpbridge_unlock(bridge), INVALID, "has no lock");
	return unused;
}

static void *ends_with_a_lock(void *unused)
{
	OK(rpbridge_lock(bridge, "spi1 gpio30"));
	return unused;
}

static void objects_run_as_the_holder(void)
{
	const struct rpbridge_spi_segment piece = { .tx = (const uint8_t *)"\xa2", .len = 1 };
	bool present;

	OK(rpbridge_spi_new(bridge, 1, 0, &loop));
	OK(rpbridge_spi_set_mode(loop, 3));
	OK(rpbridge_batch_new(bridge, &batch));
	OK(rpbridge_batch_add_spi(batch, loop, BYTES("\xb1"), 0));

	OK(rpbridge_onewire_reset(bridge, 0, &present));
	OK(rpbridge_lock(bridge, "spi1 gpio30 onewire0"));
	OK(rpbridge_set_wait_limit(bridge, 0));
	OK(rpbridge_lock(bridge, " spi1  adc0 "));
	OK(rpbridge_unlock(bridge));
	in_another_thread(is_kept_out);
	OK(rpbridge_set_wait_limit(bridge, 60000));

	OK(rpbridge_gpio_set(bridge, 30, true));
	OK(rpbridge_onewire_reset(bridge, 0, &present));
	OK(rpbridge_spi_write_read(loop, BYTES("\xa1"), NULL, 0));
	OK(rpbridge_batch_run(batch));
	OK(rpbridge_batch_submit(batch));
	OK(rpbridge_batch_finish(batch));
	/* A transaction that is open at the unlock stays whole, and the new mode lasts. */
	OK(rpbridge_spi_set_mode(loop, 1));
	OK(rpbridge_spi_transfer(loop, &piece, 1, RPBRIDGE_SPI_HOLD));
	OK(rpbridge_unlock(bridge));
	OK(rpbridge_spi_write_read(loop, BYTES("\xa3"), NULL, 0));

	in_another_thread(ends_with_a_lock);
	OK(rpbridge_spi_write_read(loop, BYTES("\xa4"), NULL, 0));
}

int main(void)
{
	OK(rpbridge_open_with_timeout(NULL, 60000, &bridge));
	FAILS(rpbridge_lock(bridge, ""), INVALID, "name a bus");
	FAILS(rpbridge_lock(bridge, "i2c0 can0"), INVALID, "cannot lock \"can0\"");
	FAILS(rpbridge_lock(bridge, "i2c9"), INVALID, "no I2C bus 9");
	OK(rpbridge_set_wait_limit(bridge, 60000));
	threads_take_turns();
	objects_run_as_the_holder();

	/* Closing the bridge ends its locks, although its objects keep it open. */
	OK(rpbridge_lock(bridge, "spi1"));
	rpbridge_close(bridge);
	OK(rpbridge_spi_write_read(loop, BYTES("\xa5"), NULL, 0));
	rpbridge_batch_free(batch);
	rpbridge_spi_free(loop);
	return 0;
}
