// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Takes edges and ADC ticks in one poll loop. It drives pin 30, which must be wired to pin 31,
 * until it has seen 4 edges and 50 ticks. Usage: events [DEVICE]
 */
#include <poll.h>
#include <stdio.h>

#include <rpbridge.h>

#define OUTPUT 30
#define INPUT 31
#define CHANNEL 2

static int loop(struct rpbridge *bridge, struct rpbridge_watch *watch,
		struct rpbridge_stream *stream)
{
	struct pollfd fds[] = {
		{ .fd = rpbridge_watch_fd(watch), .events = POLLIN },
		{ .fd = rpbridge_stream_fd(stream), .events = POLLIN },
	};
	unsigned long edges = 0, ticks = 0, sum = 0;
	int result = rpbridge_gpio_set(bridge, OUTPUT, true);

	while (!result && (edges < 4 || ticks < 50)) {
		struct rpbridge_edge edge = { 0 };
		struct rpbridge_tick some[64];
		size_t count = 0;

		if (poll(fds, 2, -1) < 0)
			continue;
		if (fds[0].revents)
			result = rpbridge_watch_read(watch, 0, &edge, 1, &count);
		if (count && edge.lost) {
			printf("%lu edges lost\n", (unsigned long)edge.lost);
		} else if (count) {
			printf("pin %d %s\n", edge.pin, edge.rising ? "rose" : "fell");
			if (++edges < 4)
				result = rpbridge_gpio_set(bridge, OUTPUT, !edge.rising);
		}

		count = 0;
		if (!result && fds[1].revents)
			result = rpbridge_stream_read(stream, 0, some, 64, &count);
		for (size_t i = 0; i < count; i++)
			sum += some[i].raw[CHANNEL];
		ticks += count;
	}
	if (!result)
		printf("ADC %d averages %lu\n", CHANNEL, sum / ticks);
	return result;
}

int main(int argc, char **argv)
{
	const uint8_t pins[] = { INPUT }, channels[] = { CHANNEL };
	struct rpbridge *bridge = NULL;
	struct rpbridge_watch *watch = NULL;
	struct rpbridge_stream *stream = NULL;
	bool failed = rpbridge_open(argc > 1 ? argv[1] : NULL, &bridge) ||
		      rpbridge_gpio_set(bridge, OUTPUT, false) ||
		      rpbridge_watch_new(bridge, pins, 1, RPBRIDGE_BOTH_EDGES, &watch) ||
		      rpbridge_stream_new(bridge, channels, 1, 200, &stream) ||
		      loop(bridge, watch, stream);

	if (failed)
		fprintf(stderr, "%s\n", rpbridge_last_error());
	rpbridge_stream_free(stream);
	rpbridge_watch_free(watch);
	rpbridge_close(bridge);
	return failed;
}
