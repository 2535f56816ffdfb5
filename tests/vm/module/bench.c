// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * usage: bench SECONDS I2C0 I2C1 SPI0 SPI1 GPIOCHIP PWM_DUTY ADC_RAW NODE
 *
 * A thread for each file makes one blocking call after another, and checks each answer against the
 * simulator's bench. Prints the calls a second of all together, then of each.
 */

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "rpbp.h"

#define THREADS 8
#define TYPE_HELLO 0
#define TYPE_REQUEST 2
#define TYPE_RESPONSE 3
#define FLAG_CBOR 1

struct job {
	bool (*call)(int fd);
	int (*prepare)(int fd);
	const char *path;
	int fd;
	atomic_ulong calls;
};

static int read_register(int fd, uint8_t *value)
{
	uint8_t pointer = 0;
	struct i2c_msg msgs[] = { { 0x48, 0, 1, &pointer }, { 0x48, I2C_M_RD, 2, value } };

	return ioctl(fd, I2C_RDWR, &(struct i2c_rdwr_ioctl_data){ msgs, 2 });
}

static bool read_lm75(int fd)
{
	uint8_t value[2] = { 0 };

	return read_register(fd, value) == 2 && value[0] == 25;
}

static bool find_empty_bus(int fd)
{
	uint8_t value[2] = { 0 };

	return read_register(fd, value) < 0 && errno == ENXIO;
}

static bool spi_answers(int fd, const char *tx, const char *wanted)
{
	char rx[4] = { 0 };
	struct spi_ioc_transfer xfer = {
		.tx_buf = (uintptr_t)tx, .rx_buf = (uintptr_t)rx, .len = sizeof(rx),
	};

	return ioctl(fd, SPI_IOC_MESSAGE(1), &xfer) > 0 && !memcmp(rx, wanted, sizeof(rx));
}

static bool read_flash_id(int fd)
{
	return spi_answers(fd, "\x9f\0\0", "\xff\xef\x40\x14");
}

static bool loop_back(int fd)
{
	return spi_answers(fd, "ping", "ping");
}

static int request_line(int chip)
{
	struct gpio_v2_line_request request = {
		.offsets = { 37 },
		.num_lines = 1,
		.config.flags = GPIO_V2_LINE_FLAG_INPUT | GPIO_V2_LINE_FLAG_BIAS_PULL_UP,
	};

	return ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &request) ? -1 : request.fd;
}

static bool read_line(int fd)
{
	struct gpio_v2_line_values values = { .mask = 1 };

	return !ioctl(fd, GPIO_V2_LINE_GET_VALUES_IOCTL, &values) && values.bits == 1;
}

static bool change_duty(int fd)
{
	static bool high;

	high = !high;
	return pwrite(fd, high ? "2000" : "1000", 4, 0) == 4;
}

static bool read_adc(int fd)
{
	char text[8];

	return pread(fd, text, sizeof(text), 0) == 5 && !memcmp(text, "1241\n", 5);
}

/* Sends a message and gives the type of the answer, which the node makes readable in one piece. */
static int exchange(int fd, uint8_t type, uint8_t flags, const void *payload, size_t len)
{
	static uint8_t bytes[RPBP_MAX_FRAME_LEN];
	static struct rpbp_parser *parser;
	static uint16_t seq;
	struct rpbp_frame frame = {
		.msg_type = type, .flags = flags, .seq = seq, .payload = payload,
		.payload_len = len,
	};
	struct rpbp_input input = { bytes, 0 };
	int status = RPBP_NEED_MORE;
	ssize_t count;

	seq++;
	if (!parser)
		parser = rpbp_parser_init(malloc(rpbp_parser_size()), rpbp_parser_size());
	count = write(fd, bytes, rpbp_message_encode(&frame, bytes, sizeof(bytes)));
	while (status == RPBP_NEED_MORE && count > 0) {
		count = read(fd, bytes, sizeof(bytes));
		input = (struct rpbp_input){ bytes, count > 0 ? count : 0 };
		status = rpbp_parser_next(parser, &input, &frame);
	}
	return status == RPBP_OK ? frame.msg_type : -1;
}

static int say_hello(int fd)
{
	static const char hello[] = "\xa1\x65proto\x83\x01\x00\x00";

	return exchange(fd, TYPE_HELLO, FLAG_CBOR, hello, sizeof(hello) - 1) == TYPE_HELLO ? fd : -1;
}

static bool ask_uptime(int fd)
{
	struct rpbp_request request = { .command = RPBP_SYS_UPTIME };
	uint8_t payload[8];
	size_t len = rpbp_request_encode(&request, payload, sizeof(payload));

	return exchange(fd, TYPE_REQUEST, 0, payload, len) == TYPE_RESPONSE;
}

static struct job jobs[THREADS] = {
	{ .call = read_lm75 }, { .call = find_empty_bus },
	{ .call = read_flash_id }, { .call = loop_back },
	{ .call = read_line, .prepare = request_line }, { .call = change_duty },
	{ .call = read_adc }, { .call = ask_uptime, .prepare = say_hello },
};

static void *work(void *data)
{
	struct job *job = data;

	while (job->call(job->fd))
		job->calls++;
	err(1, "%s: wrong answer", job->path);
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
	double start, rates[THREADS], total = 0;
	pthread_t thread;
	int i;

	if (argc != 2 + THREADS)
		errx(2, "wrong arguments; see bench.c");
	for (i = 0; i < THREADS; i++) {
		struct job *job = &jobs[i];

		job->path = argv[2 + i];
		job->fd = open(job->path, O_RDWR);
		if (job->fd >= 0 && job->prepare)
			job->fd = job->prepare(job->fd);
		if (job->fd < 0 || pthread_create(&thread, NULL, work, job))
			err(1, "%s", job->path);
	}

	/* The first calls set up the buses, and QEMU translates their code. */
	sleep(1);
	start = now();
	for (i = 0; i < THREADS; i++)
		jobs[i].calls = 0;
	sleep(atoi(argv[1]));
	for (i = 0; i < THREADS; i++) {
		rates[i] = jobs[i].calls / (now() - start);
		total += rates[i];
	}
	printf("%.0f", total);
	for (i = 0; i < THREADS; i++)
		printf(" %.0f", rates[i]);
	putchar('\n');
	return 0;
}
