// SPDX-License-Identifier: MIT OR Apache-2.0
/* Batches that run while the program does other things, and the timeout of a lost reply. */
#define _POSIX_C_SOURCE 200809L

#include <poll.h>

#include "check.h"

#define READS 500

static struct rpbridge *bridge;

static bool is_readable(struct rpbridge_batch *batch, int timeout_ms)
{
	struct pollfd fd = { .fd = rpbridge_batch_fd(batch), .events = POLLIN };

	CHECK(fd.fd >= 0);
	return poll(&fd, 1, timeout_ms) == 1;
}

static void a_long_batch_completes_on_its_descriptor(void)
{
	struct rpbridge_batch *batch;
	uint8_t data[2];
	size_t count;

	OK(rpbridge_batch_new(bridge, &batch));
	FAILS(rpbridge_batch_finish(batch), INVALID, "has not been submitted");
	OK(rpbridge_batch_submit(batch));
	CHECK(is_readable(batch, 0));
	OK(rpbridge_batch_finish(batch));

	for (int i = 0; i < READS; i++)
		OK(rpbridge_batch_add_i2c(batch, 0, 0x48, BYTES("\0"), 2));
	OK(rpbridge_batch_add_i2c(batch, 0, 0x49, NULL, 0, 1));
	for (int round = 0; round < 2; round++) {
		CHECK(!is_readable(batch, 0));
		OK(rpbridge_batch_submit(batch));
		FAILS(rpbridge_batch_submit(batch), INVALID, "finish it first");
		FAILS(rpbridge_batch_run(batch), INVALID, "finish it first");
		FAILS(rpbridge_batch_clear(batch), INVALID, "finish it first");
		FAILS(rpbridge_batch_get_result(batch, 0), INVALID, "finish it first");
		/* In the second round, rpbridge_batch_finish() does the waiting. */
		if (round == 0)
			CHECK(is_readable(batch, -1));
		FAILS(rpbridge_batch_finish(batch), NACK, "command 500");
		OK(rpbridge_batch_get_data(batch, READS - 1, data, 2, &count));
		STARTS(data, "\x19\x00");
	}
	OK(rpbridge_batch_submit(batch));
	rpbridge_batch_free(batch);
	OK(rpbridge_sys_echo(bridge, BYTES("still there")));
}

/* Submits 200 commands to a device that loses the reply to about the 100th. */
static struct rpbridge_batch *submit_to_lossy(const char *device, uint32_t timeout_ms)
{
	struct rpbridge_batch *batch;

	OK(rpbridge_open_with_timeout(device, timeout_ms, &bridge));
	OK(rpbridge_batch_new(bridge, &batch));
	for (int i = 0; i < 200; i++)
		OK(rpbridge_batch_add_adc_read(batch, 2));
	OK(rpbridge_batch_submit(batch));
	return batch;
}

static void a_lost_reply_does_not_block_the_caller(void)
{
	struct rpbridge_batch *batch = submit_to_lossy("unix:lossy1", UINT32_MAX);

	/* With the default timeout, the run would end meanwhile. */
	CHECK(!is_readable(batch, 3000));
	OK(rpbridge_interrupt(bridge));
	CHECK(is_readable(batch, -1));
	FAILS(rpbridge_batch_finish(batch), INTERRUPTED, "");
	rpbridge_batch_free(batch);
	rpbridge_close(bridge);
}

static void a_lost_reply_fails_its_command_after_the_timeout(void)
{
	struct rpbridge_batch *batch = submit_to_lossy("unix:lossy2", 8000);
	int result;

	CHECK(is_readable(batch, -1));
	result = rpbridge_batch_finish(batch);
	CHECK(result == RPBRIDGE_ERR_TIMEOUT || result == RPBRIDGE_ERR_LINK);
	OK(rpbridge_batch_get_result(batch, 0));
	rpbridge_batch_free(batch);
	rpbridge_close(bridge);
}

int main(void)
{
	FAILS(rpbridge_open_with_timeout(NULL, 0, &bridge), INVALID, "more than zero");
	OK(rpbridge_open_with_timeout(NULL, 60000, &bridge));
	a_long_batch_completes_on_its_descriptor();
	rpbridge_close(bridge);
	a_lost_reply_does_not_block_the_caller();
	a_lost_reply_fails_its_command_after_the_timeout();
	return 0;
}
