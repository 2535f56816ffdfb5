// SPDX-License-Identifier: MIT OR Apache-2.0
/* NULL, short or misaligned memory and values that do not fit are refused, and crash nothing. */

#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "rpbp.h"

static uint64_t clock_us;
static size_t sent;
static struct rpbp_event last_event;

static uint64_t now_us(void *context)
{
	return clock_us;
}

static void send_bytes(void *context, const uint8_t *bytes, size_t len)
{
	sent += len;
}

static void deliver(void *owner, const struct rpbp_event *event)
{
	last_event = *event;
}

static void null_is_refused(void)
{
	struct rpbp_input input = { NULL, 5 };
	struct rpbp_frame frame = { 0 };
	uint8_t out[32];

	assert(rpbp_crc32c(NULL, 9) == 0);
	assert(!rpbp_message_encode(NULL, out, sizeof(out)));
	assert(!rpbp_message_encode(&frame, NULL, sizeof(out)));
	assert(!rpbp_parser_init(NULL, rpbp_parser_size()));
	assert(rpbp_parser_next(NULL, &input, &frame) == RPBP_EINVAL);
	assert(!rpbp_parser_give_up(NULL));
	assert(rpbp_reassembler_push(NULL, &frame, &frame) == RPBP_EINVAL);
	assert(!rpbp_request_encode(NULL, out, sizeof(out)));
	assert(rpbp_request_decode(NULL, 2, NULL) == RPBP_EINVAL);
	assert(rpbp_response_decode(NULL, NULL) && rpbp_error_decode(NULL, 9, NULL));
	assert(rpbp_reply_decode(NULL, NULL, 1, NULL) && rpbp_capabilities_decode(NULL, 1, NULL));
	assert(rpbp_edge_decode(NULL, 8, NULL) && rpbp_tick_decode(NULL, 8, NULL));
	assert(rpbp_pick_interface(NULL, 3) == -1);
	rpbp_hub_input(NULL, NULL, 1);
	rpbp_hub_timeout(NULL);
	rpbp_hub_suspend(NULL);
	rpbp_hub_resume(NULL);
	rpbp_hub_close(NULL);
	rpbp_hub_leave(NULL, 1);
	rpbp_hub_withdraw(NULL, 1);
	rpbp_hub_set_wait_limit(NULL, 1, 0);
	rpbp_hub_reserve_link(NULL, true);
	rpbp_guest_leave(NULL);
	assert(rpbp_hub_get_state(NULL) == RPBP_HUB_ENDED && rpbp_hub_deadline(NULL) == UINT64_MAX);
	assert(rpbp_hub_join(NULL, NULL) == RPBP_NO_CLIENT && !rpbp_hub_counter(NULL, 0, NULL));
	assert(rpbp_guest_step(NULL, &input) == RPBP_NEED_INPUT);
}

static void what_does_not_fit_is_refused(void)
{
	struct rpbp_request wide = { .command = RPBP_ADC_READ, .channel = 256 };
	struct rpbp_request dataless = { .command = RPBP_SYS_ECHO, .data_len = 1 };
	struct rpbp_request unknown = { .command = 0x0b00 };
	char *memory = malloc(rpbp_parser_size() + 1);
	struct rpbp_frame frame = { 0 };
	uint8_t out[32];

	assert(!rpbp_parser_init(memory, rpbp_parser_size() - 1));
	assert(!rpbp_parser_init(memory + 1, rpbp_parser_size()));
	assert(rpbp_message_encode(&frame, out, 20) == 20 && !rpbp_message_encode(&frame, out, 19));
	assert(!rpbp_request_encode(&wide, out, sizeof(out)));
	assert(!rpbp_request_encode(&dataless, out, sizeof(out)));
	assert(!rpbp_request_encode(&unknown, out, sizeof(out)));
	free(memory);
}

static void a_devices_text_stays_text(void)
{
	static const char map[] = "\xa5\x65proto\x83\x01\x00\x00\x62" "fw\x61v\x65"
				  "board\x67\x1b[2J\n\0z\x66serial\x48" "12345678\x65" "buses\xa0";
	struct rpbp_capabilities caps;
	int status = rpbp_capabilities_decode((const uint8_t *)map, sizeof(map) - 1, &caps);

	assert(status == RPBP_OK && !strcmp(caps.board, "?[2J??z"));
	assert(!strcmp(caps.serial, "RPB-3132333435363738"));
}

static void a_hub_with_a_silent_device_ends_and_says_why(void)
{
	struct rpbp_hub_config config = { .now_us = now_us, .send = send_bytes };
	struct rpbp_request request = { .command = RPBP_SYS_UPTIME };
	void *memory = malloc(rpbp_hub_size());
	struct rpbp_capabilities caps;
	struct rpbp_hub *hub;
	uint64_t client;
	int clients = 1;

	assert(!rpbp_hub_init(memory, rpbp_hub_size(), &config));
	config.deliver = deliver;
	hub = rpbp_hub_init(memory, rpbp_hub_size(), &config);
	assert(hub && sent && !rpbp_hub_fault(hub) && rpbp_hub_capabilities(hub, &caps));
	client = rpbp_hub_join(hub, NULL);
	while (rpbp_hub_join(hub, NULL) != RPBP_NO_CLIENT)
		clients++;
	assert(clients == RPBP_MAX_CLIENTS);
	assert(rpbp_hub_submit(hub, client, 7, &request) == RPBP_FULL);

	while (rpbp_hub_get_state(hub) == RPBP_HUB_OPENING) {
		clock_us = rpbp_hub_deadline(hub);
		rpbp_hub_timeout(hub);
	}
	assert(strstr(rpbp_hub_fault(hub), "no answer to HELLO"));
	assert(rpbp_hub_submit(hub, client, 7, &request) == RPBP_TAKEN);
	assert(last_event.kind == RPBP_EVENT_FAILED && last_event.token == 7);
	rpbp_hub_leave(hub, client);
	assert(rpbp_hub_submit(hub, client, 8, &request) == RPBP_TAKEN && last_event.token == 7);
	free(memory);
}

int main(void)
{
	null_is_refused();
	what_does_not_fit_is_refused();
	a_devices_text_stays_text();
	a_hub_with_a_silent_device_ends_and_says_why();
	return 0;
}
