// SPDX-License-Identifier: MIT OR Apache-2.0
/* Locks, aborts and wait limits of the bare hub, against a device that accepts every command. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rpbp.h"

#define CHECK(condition) check(condition, __LINE__)
#define TYPE_HELLO 0
#define TYPE_REQUEST 2
#define TYPE_RESPONSE 3
#define TYPE_PING 7
#define TYPE_PONG 8
#define FLAG_CBOR 1
#define CS_PIN 13
/* What run() gives for a request that was not taken. */
#define WAITS (-1)
#define FULL (-2)

#define IDENTITY "\x65proto\x83\x01\x00\x00\x62" "fw\x61v\x65" "board\x61x\x66serial\x48" "12345678"
static const char hello[] = "\xa4" IDENTITY;
/* The prefix of a reply to GET_CAPABILITIES, and a map with I2C bus 0 and SPI bus 0. */
static const char map[] = "\0\0\0\xa5" IDENTITY "\x65" "buses\xa2"
			  "\x63i2c\x81\xa1\x63idx\x00"
			  "\x63spi\x81\xa2\x63idx\x00\x68max_freq\x1a\x00\x0f\x42\x40";

static struct rpbp_hub *hub;
static struct rpbp_parser *parser;
static uint64_t clock_us, first, second;
static uint8_t to_host[RPBP_MAX_MESSAGE_LEN];
static size_t to_host_len;
static int last_status, transfers, releases;

static void check(bool passed, int line)
{
	if (passed)
		return;
	fprintf(stderr, "%s:%d: the check failed\n", __FILE__, line);
	exit(1);
}

static void reply(struct rpbp_frame frame, uint8_t type, const void *payload, size_t len)
{
	frame.msg_type = type;
	frame.flags = type == TYPE_HELLO ? FLAG_CBOR : 0;
	frame.payload = payload;
	frame.payload_len = len;
	to_host_len += rpbp_message_encode(&frame, to_host + to_host_len,
					   sizeof(to_host) - to_host_len);
}

static void answer_command(struct rpbp_frame frame)
{
	uint8_t result[64] = { frame.payload[0], frame.payload[1], RPBP_OK };
	struct rpbp_request request;
	size_t len = 3;

	CHECK(rpbp_request_decode(frame.payload, frame.payload_len, &request) == RPBP_OK);
	switch (request.command) {
	case RPBP_SYS_GET_CAPABILITIES:
		reply(frame, TYPE_RESPONSE, map, sizeof(map) - 1);
		return;
	case RPBP_SYS_ECHO:
		memcpy(result + len, request.data, request.data_len);
		len += request.data_len;
		break;
	case RPBP_I2C_XFER:
	case RPBP_SPI_XFER:
		transfers++;
		len += sizeof(uint16_t);
		break;
	case RPBP_SPI_SET_FREQ:
		memcpy(result + len, frame.payload + 3, sizeof(request.hz));
		len += sizeof(request.hz);
		break;
	case RPBP_I2C_PROBE:
	case RPBP_SPI_CS_RELEASE:
		releases++;
		break;
	}
	reply(frame, TYPE_RESPONSE, result, len);
}

static void device_input(void *context, const uint8_t *bytes, size_t len)
{
	struct rpbp_input input = { bytes, len };
	struct rpbp_frame frame;
	int status;

	while ((status = rpbp_parser_next(parser, &input, &frame)) != RPBP_NEED_MORE) {
		if (status != RPBP_OK)
			continue;
		if (frame.msg_type == TYPE_HELLO)
			reply(frame, TYPE_HELLO, hello, sizeof(hello) - 1);
		else if (frame.msg_type == TYPE_PING)
			reply(frame, TYPE_PONG, "\0\0\0", 4);
		else if (frame.msg_type == TYPE_REQUEST)
			answer_command(frame);
	}
}

static uint64_t now_us(void *context)
{
	return clock_us;
}

static void deliver(void *owner, const struct rpbp_event *event)
{
	last_status = event->status;
}

/* Feeds the hub the device's replies. Returns whether there were any. */
static bool settle(void)
{
	static uint8_t bytes[sizeof(to_host)];
	bool any = to_host_len;
	size_t len;

	while ((len = to_host_len)) {
		memcpy(bytes, to_host, len);
		to_host_len = 0;
		rpbp_hub_input(hub, bytes, len);
	}
	return any;
}

static int run(uint64_t client, struct rpbp_request request)
{
	enum rpbp_offer offer;

	last_status = WAITS;
	while ((offer = rpbp_hub_submit(hub, client, 1, &request)) != RPBP_TAKEN)
		if (!settle())
			return offer == RPBP_FULL ? FULL : WAITS;
	settle();
	return last_status;
}

static struct rpbp_request i2c(uint8_t flags)
{
	return (struct rpbp_request){
		.command = RPBP_I2C_XFER, .addr = 0x48, .flags = flags,
		.data = (const uint8_t *)"x", .data_len = 1,
	};
}

static struct rpbp_request spi(uint8_t flags, size_t len)
{
	static const uint8_t zeros[2 * RPBP_MAX_PAYLOAD_LEN];

	return (struct rpbp_request){
		.command = RPBP_SPI_XFER, .cs_pin = CS_PIN, .flags = flags,
		.data = zeros, .data_len = len,
	};
}

static struct rpbp_request lock_i2c(uint32_t wait_ms)
{
	static const uint8_t list_and_name[] = { RPBP_SUBSYSTEM_I2C, 0, 'm', 'e' };

	return (struct rpbp_request){
		.command = RPBP_HUB_LOCK, .wait_ms = wait_ms, .count = 1,
		.data = list_and_name, .data_len = sizeof(list_and_name),
	};
}

static struct rpbp_request abort_i2c(bool end)
{
	return (struct rpbp_request){
		.command = RPBP_HUB_ABORT, .subsystem = RPBP_SUBSYSTEM_I2C, .cs_pin = RPBP_NO_PIN,
		.end = end,
	};
}

static void a_lock_keeps_others_out_up_to_their_limit(void)
{
	CHECK(run(first, lock_i2c(RPBP_OWN_WAIT_LIMIT)) == RPBP_OK);
	CHECK(run(second, lock_i2c(0)) == RPBP_EBUSY);
	rpbp_hub_set_wait_limit(hub, second, 50);
	CHECK(run(second, i2c(0)) == WAITS);
	clock_us += 49999;
	CHECK(run(second, i2c(0)) == WAITS);
	clock_us++;
	CHECK(run(second, i2c(0)) == RPBP_EBUSY && transfers == 0);

	CHECK(run(first, i2c(0)) == RPBP_OK && run(second, i2c(0)) == WAITS);
	CHECK(run(first, (struct rpbp_request){ .command = RPBP_HUB_UNLOCK }) == RPBP_OK);
	CHECK(run(second, i2c(0)) == RPBP_OK && transfers == 2);
}

static void an_abort_fails_or_ends_a_transaction_without_waiting_for_the_bus(void)
{
	CHECK(run(first, i2c(RPBP_I2C_NO_STOP)) == RPBP_OK);
	CHECK(run(first, abort_i2c(false)) == RPBP_OK && releases == 1);
	CHECK(run(first, i2c(RPBP_I2C_NO_STOP)) == RPBP_ECANCELED && transfers == 1);
	CHECK(run(second, lock_i2c(0)) == RPBP_OK);
	CHECK(run(first, abort_i2c(true)) == RPBP_OK);
	rpbp_hub_leave(hub, second);
	CHECK(run(first, i2c(0)) == RPBP_OK && transfers == 2);
}

static void an_abort_takes_effect_at_its_first_offer(void)
{
	struct rpbp_request end = abort_i2c(true);

	CHECK(run(first, i2c(RPBP_I2C_NO_STOP)) == RPBP_OK);
	rpbp_hub_suspend(hub);
	CHECK(rpbp_hub_submit(hub, first, 1, &end) == RPBP_WAIT);
	rpbp_hub_withdraw(hub, first);
	settle();
	rpbp_hub_resume(hub);
	CHECK(run(first, i2c(0)) == RPBP_OK && releases == 1);
}

static void a_piece_that_cannot_be_encoded_fails_its_transaction(void)
{
	const size_t too_long = RPBP_MAX_PAYLOAD_LEN + 1;
	struct rpbp_request no_data = i2c(RPBP_I2C_NO_STOP);

	CHECK(run(first, spi(RPBP_SPI_HOLD_CS, too_long)) == RPBP_EMSGSIZE);
	CHECK(run(first, spi(0, 1)) == RPBP_ECANCELED && transfers == 0);

	/* The last piece ends the transaction even so. */
	CHECK(run(first, spi(RPBP_SPI_HOLD_CS, 1)) == RPBP_OK);
	releases = 0;
	CHECK(run(first, spi(0, too_long)) == RPBP_EMSGSIZE && releases == 1);
	CHECK(run(first, spi(0, 1)) == RPBP_OK && transfers == 2);

	no_data.data = NULL;
	CHECK(run(first, i2c(RPBP_I2C_NO_STOP)) == RPBP_OK);
	CHECK(run(first, no_data) == RPBP_EINVAL && releases == 2);
	CHECK(run(first, i2c(0)) == RPBP_ECANCELED && transfers == 3);
}

static void a_reserved_link_takes_only_what_the_hub_answers_itself(void)
{
	rpbp_hub_reserve_link(hub, true);
	CHECK(run(first, i2c(0)) == FULL && run(second, lock_i2c(0)) == RPBP_OK);
	rpbp_hub_reserve_link(hub, false);
	CHECK(run(second, i2c(0)) == RPBP_OK && transfers == 1);
}

static void test(void (*body)(void))
{
	struct rpbp_hub_config config = {
		.now_us = now_us, .send = device_input, .deliver = deliver, .timeout_ms = 500,
	};

	CHECK(config.patience_ms == config.timeout_ms);
	parser = rpbp_parser_init(malloc(rpbp_parser_size()), rpbp_parser_size());
	hub = rpbp_hub_init(malloc(rpbp_hub_size()), rpbp_hub_size(), &config);
	settle();
	CHECK(rpbp_hub_get_state(hub) == RPBP_HUB_IDLE);
	first = rpbp_hub_join(hub, NULL);
	second = rpbp_hub_join(hub, NULL);
	transfers = 0;
	releases = 0;
	body();
	free(hub);
	free(parser);
}

int main(void)
{
	test(a_lock_keeps_others_out_up_to_their_limit);
	test(an_abort_fails_or_ends_a_transaction_without_waiting_for_the_bus);
	test(an_abort_takes_effect_at_its_first_offer);
	test(a_piece_that_cannot_be_encoded_fails_its_transaction);
	test(a_reserved_link_takes_only_what_the_hub_answers_itself);
	return 0;
}
