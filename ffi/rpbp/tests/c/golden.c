// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * tests/golden/rpbp/README.md has the format. Payloads that only the hub reads (HELLO, PONG, credit,
 * CBOR requests) have no function of their own in rpbp.h, and are checked as frames.
 */

#ifdef __KERNEL__
#include <linux/stddef.h>
#include <linux/string.h>
#else
#include <string.h>
#endif

#include "golden.h"

#define CHECK(golden, condition) ((condition) || fail(golden, #condition))
#define FLAG_CBOR 1
#define TYPE_CAPABILITIES 1
#define TYPE_STREAM_DATA 4
#define TYPE_EVENT 6
#define TYPE_ERROR 9

struct member {
	const char *name;
	size_t offset, size;
};

#define MEMBER(type, name, member) { name, offsetof(type, member), sizeof(((type *)0)->member) }
#define ARG(name) MEMBER(struct rpbp_request, #name, name)
#define RESULT(name) MEMBER(struct rpbp_reply, #name, name)

static const struct member arguments[] = {
	ARG(bus), ARG(idx), ARG(uart), ARG(addr), ARG(pin), ARG(cs_pin), ARG(flags), ARG(mode),
	ARG(dir), ARG(pull), ARG(edges), ARG(phy), ARG(format), ARG(r), ARG(g), ARG(b),
	ARG(brightness), ARG(delay_ms), ARG(reserved), ARG(level), ARG(channel), ARG(duty),
	ARG(rx_len), ARG(pixels), ARG(offset), ARG(break_us), ARG(mark_us), ARG(hz), ARG(mask),
	ARG(values),
	MEMBER(struct rpbp_request, "tx_len", data_len), MEMBER(struct rpbp_request, "len", rx_len),
	{ NULL, 0, 0 }
};

static const struct member results[] = {
	RESULT(count), RESULT(pin), RESULT(bclk_pin), RESULT(lrclk_pin), RESULT(dout_pin),
	RESULT(slice), RESULT(phy), RESULT(format), RESULT(speed), RESULT(bits), RESULT(depth),
	RESULT(level), RESULT(running), RESULT(invert), RESULT(present), RESULT(channel),
	RESULT(duty), RESULT(raw), RESULT(pixels), RESULT(max_pixels), RESULT(slots),
	RESULT(break_us), RESULT(mark_us), RESULT(centi_celsius), RESULT(hz), RESULT(mv),
	RESULT(passed), RESULT(us), RESULT(levels),
	MEMBER(struct rpbp_reply, "rx_len", data_len),
	{ NULL, 0, 0 }
};

static bool fail(struct golden *g, const char *what)
{
	g->report(g->name, what);
	g->wrong = true;
	return false;
}

static bool at_end(const char *text)
{
	return !*text || *text == ' ';
}

/* Takes a decimal number, and the separator after it, off `text`. */
static uint64_t take_number(const char **text)
{
	bool negative = **text == '-';
	uint64_t number = 0;

	for (*text += negative; **text >= '0' && **text <= '9'; ++*text)
		number = number * 10 + (**text - '0');
	*text += **text == ',' || **text == ':';
	return negative ? -number : number;
}

static int digit(char c)
{
	return c <= '9' ? c - '0' : c - 'a' + 10;
}

/* Takes one item of bytes off `text`, and returns how many there are. */
static size_t take_bytes(const char **text, uint8_t *out)
{
	const char *at = *text;
	size_t len = 0, count;
	int byte;

	while (!at_end(at) && *at != ',') {
		if (*at == '.' || *at == '-') {
			at++;
			continue;
		}
		byte = digit(at[0]) << 4 | digit(at[1]);
		at += 2;
		count = 1;
		if (*at == '*')
			for (count = 0, at++; *at >= '0' && *at <= '9'; at++)
				count = count * 10 + (*at - '0');
		while (count-- && len < GOLDEN_MAX_BYTES)
			out[len++] = byte;
	}
	*text = at + (*at == ',');
	return len;
}

static bool take_same_bytes(struct golden *g, const char **text, const uint8_t *bytes, size_t len)
{
	return take_bytes(text, g->scratch) == len && (!len || !memcmp(g->scratch, bytes, len));
}

static bool starts_with_key(const char *word, const char *key)
{
	return !strncmp(word, key, strlen(key)) && word[strlen(key)] == '=';
}

/* `keys` has a space before each KEY=VALUE. An empty list comes back as no text. */
static const char *value(struct golden *g, const char *keys, const char *key)
{
	for (; keys; keys = strchr(keys + 1, ' ')) {
		if (starts_with_key(keys + 1, key)) {
			keys += strlen(key) + 2;
			return *keys == '-' && at_end(keys + 1) ? "" : keys;
		}
	}
	fail(g, key);
	return "";
}

static uint64_t number(struct golden *g, const char *keys, const char *key)
{
	const char *text = value(g, keys, key);

	return take_number(&text);
}

/* Checks each .NAME=VALUE against a structure. A name that is no member stands for its data. */
static void check_members(struct golden *g, const char *keys, const struct member *members,
			  const void *object, const uint8_t *data, size_t len)
{
	const struct member *member;
	const char *text;
	uint64_t wanted;

	while ((keys = strstr(keys, " ."))) {
		keys += 2;
		text = strchr(keys, '=') + 1;
		for (member = members; member->name && !starts_with_key(keys, member->name);)
			member++;
		if (member->name) {
			/* Both of the library's targets are little-endian. */
			wanted = take_number(&text);
			if (memcmp((const char *)object + member->offset, &wanted, member->size))
				fail(g, member->name);
		} else if (!starts_with_key(keys, "reserved")) {
			CHECK(g, take_same_bytes(g, &text, data, len));
		}
	}
}

static uint16_t command(struct golden *g, const char *keys)
{
	return number(g, keys, "subsys") << 8 | number(g, keys, "opcode");
}

static void check_request(struct golden *g, const char *keys, const struct rpbp_frame *frame)
{
	struct rpbp_request *request = &g->request;
	size_t len = frame->payload_len;

	*request = (struct rpbp_request){ .command = command(g, keys) };
	if (frame->flags & FLAG_CBOR)
		return;
	memcpy(g->request_bytes, frame->payload, len);
	CHECK(g, rpbp_request_decode(g->request_bytes, len, request) == RPBP_OK);
	CHECK(g, request->command == command(g, keys));
	check_members(g, keys, arguments, request, request->data, request->data_len);
	CHECK(g, rpbp_request_encode(request, g->scratch, len) == len);
	CHECK(g, !memcmp(g->scratch, frame->payload, len));
	CHECK(g, rpbp_request_encode(request, g->scratch, len - 1) == 0);
}

static void check_reply(struct golden *g, const char *keys, const struct rpbp_frame *frame)
{
	struct rpbp_response response;
	struct rpbp_reply reply;

	if (!CHECK(g, rpbp_response_decode(frame, &response) == RPBP_OK))
		return;
	CHECK(g, response.command == command(g, keys));
	CHECK(g, response.status == number(g, keys, "status"));
	if (response.status != RPBP_OK)
		return;
	if (CHECK(g, !rpbp_reply_decode(&g->request, response.result, response.result_len, &reply)))
		check_members(g, keys, results, &reply, reply.data, reply.data_len);
}

/* Whatever length was asked for, within reason, the reply must not pass. */
static void check_bad_reply(struct golden *g, const struct rpbp_frame *frame)
{
	struct rpbp_request request = { 0 };
	struct rpbp_response response;
	struct rpbp_reply reply;

	if (rpbp_response_decode(frame, &response) != RPBP_OK)
		return;
	for (request.command = response.command; request.rx_len < 16; request.rx_len++)
		CHECK(g, rpbp_reply_decode(&request, response.result, response.result_len, &reply));
}

static uint64_t pin_mask(const char *list)
{
	uint64_t mask = 0;

	while (!at_end(list))
		mask |= 1ULL << take_number(&list);
	return mask;
}

static void check_capabilities(struct golden *g, const char *keys, const struct rpbp_frame *frame)
{
	struct rpbp_response map = { .result = frame->payload, .result_len = frame->payload_len };
	const char *board = value(g, keys, "board"), *list;
	const struct rpbp_capabilities *caps = &g->caps;
	int i, cs;

	CHECK(g, frame->msg_type == TYPE_CAPABILITIES || !rpbp_response_decode(frame, &map));
	CHECK(g, map.result_len == number(g, keys, "map_len"));
	CHECK(g, rpbp_crc32c(map.result, map.result_len) == number(g, keys, "map_crc"));
	if (!CHECK(g, rpbp_capabilities_decode(map.result, map.result_len, &g->caps) == RPBP_OK))
		return;
	CHECK(g, !strncmp(board, caps->board, strlen(caps->board)));
	CHECK(g, at_end(board + strlen(caps->board)));
	CHECK(g, caps->gpio_pins == pin_mask(value(g, keys, "gpio")));
	CHECK(g, caps->pwm_pins == pin_mask(value(g, keys, "pwm")));
	for (list = value(g, keys, "i2c"), i = 0; i < caps->i2c_count; i++)
		CHECK(g, !at_end(list) && caps->i2c[i].idx == take_number(&list));
	CHECK(g, at_end(list));
	for (list = value(g, keys, "cs"), i = 0; i < caps->spi_count; i++) {
		for (cs = 0; cs < caps->spi[i].cs_count; cs++) {
			CHECK(g, caps->spi[i].idx == take_number(&list));
			CHECK(g, caps->spi[i].cs_pins[cs] == take_number(&list));
		}
	}
	CHECK(g, at_end(list));
}

static void check_payload(struct golden *g, const char *kind, const char *keys,
			  const struct rpbp_frame *frame)
{
	const uint8_t *payload = frame->payload;
	size_t len = frame->payload_len;
	struct rpbp_event event = { 0 };
	struct rpbp_error error = { 0 };
	const char *list;
	int i;

	if (!strcmp(kind, "request")) {
		check_request(g, keys, frame);
	} else if (!strcmp(kind, "reply")) {
		check_reply(g, keys, frame);
	} else if (!strcmp(kind, "bad-request") && !(frame->flags & FLAG_CBOR)) {
		i = rpbp_request_decode(payload, len, &g->request);
		CHECK(g, i == (int)number(g, keys, "status"));
	} else if (!strcmp(kind, "bad-reply")) {
		check_bad_reply(g, frame);
	} else if (!strcmp(kind, "capabilities")) {
		check_capabilities(g, keys, frame);
	} else if (!strcmp(kind, "error")) {
		CHECK(g, rpbp_error_decode(payload, len, &error) == RPBP_OK);
		CHECK(g, error.status == number(g, keys, "status"));
		CHECK(g, error.orig_channel == number(g, keys, "orig_channel"));
		CHECK(g, error.orig_seq == number(g, keys, "orig_seq"));
		list = value(g, keys, "reason");
		CHECK(g, take_same_bytes(g, &list, error.reason, error.reason_len));
	} else if (!strcmp(kind, "edge")) {
		CHECK(g, rpbp_edge_decode(payload, len, &event) == RPBP_OK);
		CHECK(g, event.pin == number(g, keys, "pin"));
		CHECK(g, event.rising == number(g, keys, "rising"));
		CHECK(g, event.device_us == number(g, keys, "at"));
	} else if (!strcmp(kind, "tick")) {
		CHECK(g, rpbp_tick_decode(payload, len, &event) == RPBP_OK);
		CHECK(g, event.device_us == number(g, keys, "at"));
		for (list = value(g, keys, "samples"), i = 0; i < event.sample_count; i++) {
			take_number(&list);
			CHECK(g, !at_end(list) && event.samples[i] == take_number(&list));
		}
		CHECK(g, at_end(list));
	} else if (!strcmp(kind, "unreadable")) {
		CHECK(g, frame->msg_type != TYPE_ERROR || rpbp_error_decode(payload, len, &error));
		CHECK(g, frame->msg_type != TYPE_EVENT || rpbp_edge_decode(payload, len, &event));
		CHECK(g, frame->msg_type != TYPE_STREAM_DATA ||
			 rpbp_tick_decode(payload, len, &event));
	}
}

static void check_frame(struct golden *g, const char *kind, const char *keys)
{
	struct rpbp_parser *parser = rpbp_parser_init(g->parser, rpbp_parser_size());
	struct rpbp_input input = { g->bytes, g->len };
	struct rpbp_frame frame;

	if (!CHECK(g, rpbp_parser_next(parser, &input, &frame) == RPBP_OK && !input.len))
		return;
	CHECK(g, frame.msg_type == number(g, keys, "type"));
	CHECK(g, frame.flags == number(g, keys, "flags"));
	CHECK(g, frame.channel == number(g, keys, "channel"));
	CHECK(g, frame.seq == number(g, keys, "seq"));
	CHECK(g, frame.timestamp_us == number(g, keys, "time"));
	CHECK(g, frame.payload_len == number(g, keys, "len"));
	CHECK(g, rpbp_message_encode(&frame, g->scratch, g->len) == g->len);
	CHECK(g, !memcmp(g->scratch, g->bytes, g->len));
	check_payload(g, kind, keys, &frame);
}

/* Feeds the bytes in pieces, and checks the frames or the messages that come out. */
static void check_stream(struct golden *g, const char *keys, bool reassemble, size_t piece)
{
	struct rpbp_reassembler *reassembler =
		reassemble ? rpbp_reassembler_init(g->reassembler, rpbp_reassembler_size()) : NULL;
	struct rpbp_parser *parser = rpbp_parser_init(g->parser, rpbp_parser_size());
	const char *list = value(g, keys, reassemble ? "messages" : "frames");
	int status, first_refusal = RPBP_OK;
	struct rpbp_frame frame, whole;
	struct rpbp_input input;
	size_t at;

	for (at = 0; at < g->len; at += piece) {
		input = (struct rpbp_input){ g->bytes + at, g->len - at < piece ? g->len - at : piece };
		while ((status = rpbp_parser_next(parser, &input, &frame)) != RPBP_NEED_MORE) {
			if (status == RPBP_OK && reassemble)
				status = rpbp_reassembler_push(reassembler, &frame, &whole);
			if (status > RPBP_OK && !first_refusal)
				first_refusal = status;
			if (status != RPBP_OK || !CHECK(g, !at_end(list)))
				continue;
			if (reassemble)
				CHECK(g, take_same_bytes(g, &list, whole.payload, whole.payload_len));
			else
				CHECK(g, frame.seq == take_number(&list));
		}
	}
	CHECK(g, at_end(list));
	CHECK(g, first_refusal == (int)number(g, keys, "status"));
}

static void check_record(struct golden *g, char *line)
{
	const char *kind = strsep(&line, " ");
	const char *rest;

	g->name = strsep(&line, " ");
	if (!CHECK(g, line))
		return;
	rest = line;
	g->len = take_bytes(&rest, g->bytes);
	if (strcmp(kind, "stream") && strcmp(kind, "message")) {
		check_frame(g, kind, rest);
		return;
	}
	check_stream(g, rest, !strcmp(kind, "message"), g->len);
	check_stream(g, rest, !strcmp(kind, "message"), 64);
	check_stream(g, rest, !strcmp(kind, "message"), 1);
}

void golden_check(struct golden *g, char *text)
{
	char *line;

	while ((line = strsep(&text, "\n"))) {
		if (!*line || *line == '#')
			continue;
		g->wrong = false;
		check_record(g, line);
		g->failed += g->wrong;
		g->passed += !g->wrong;
	}
}
