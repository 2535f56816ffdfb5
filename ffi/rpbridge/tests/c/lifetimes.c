// SPDX-License-Identifier: MIT OR Apache-2.0
/* Threads, signals, the order of freeing, and a bridge that goes away. */
#define _POSIX_C_SOURCE 200809L

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "check.h"

#define THREADS 4

static struct rpbridge *bridge;
static struct rpbridge_spi *loop;

/* Each thread reads a register of its own, and has its own last error. */
static void *hammer(void *argument)
{
	static const uint8_t expected[THREADS] = { 0x19, 0x00, 0x4b, 0x50 };
	const uint8_t own = *(const uint8_t *)argument;
	char words[32];
	uint8_t rx;
	const struct rpbridge_i2c_message messages[] = {
		{ .addr = 0x48, .tx = &own, .len = 1 },
		{ .addr = 0x50, .rx = &rx, .len = 1 },
		{ .addr = 0x48, .rx = &rx, .len = 1 },
	};
	const struct rpbridge_spi_segment segment = { .tx = &own, .rx = &rx, .len = 1 };

	snprintf(words, sizeof(words), "no ACK from 0x1%d", own);
	FAILS(rpbridge_i2c_read(bridge, 0, 0x10 + own, &rx, 1), NACK, words);
	for (int i = 0; i < 25; i++) {
		OK(rpbridge_i2c_transfer(bridge, 0, messages, 3));
		CHECK(rx == expected[own]);
		OK(rpbridge_spi_transfer(loop, &segment, 1, 0));
		CHECK(rx == own);
	}
	CHECK(strstr(rpbridge_last_error(), words));
	return NULL;
}

static void threads_share_a_bridge_and_an_object(void)
{
	uint8_t numbers[THREADS] = { 0, 1, 2, 3 };
	pthread_t threads[THREADS];

	OK(rpbridge_spi_new(bridge, 1, 0, &loop));
	for (int i = 0; i < THREADS; i++)
		CHECK(!pthread_create(&threads[i], NULL, hammer, &numbers[i]));
	for (int i = 0; i < THREADS; i++)
		CHECK(!pthread_join(threads[i], NULL));
	rpbridge_spi_free(loop);
}

/* If a thread of the library took the signal, it would end the program. */
static void signals_are_left_to_the_program(void)
{
	sigset_t set;
	int taken;

	sigemptyset(&set);
	sigaddset(&set, SIGUSR1);
	CHECK(!pthread_sigmask(SIG_BLOCK, &set, NULL));
	CHECK(!kill(getpid(), SIGUSR1));
	OK(rpbridge_sys_echo(bridge, BYTES("wake")));
	CHECK(!sigwait(&set, &taken) && taken == SIGUSR1);
}

static void *wait_for_an_edge(void *watch)
{
	struct rpbridge_edge edge;
	size_t count;

	FAILS(rpbridge_watch_read(watch, -1, &edge, 1, &count), INTERRUPTED, "interrupted");
	return NULL;
}

static void an_interrupt_ends_a_wait(void)
{
	struct rpbridge_watch *watch;
	pthread_t thread;

	OK(rpbridge_watch_new(bridge, BYTES("\x1f"), RPBRIDGE_RISING, &watch));
	CHECK(!pthread_create(&thread, NULL, wait_for_an_edge, watch));
	poll(NULL, 0, 20);
	OK(rpbridge_interrupt(bridge));
	CHECK(!pthread_join(thread, NULL));
	rpbridge_watch_free(watch);
}

static void an_object_outlives_its_bridge(void)
{
	struct rpbridge_spi *flash;
	uint8_t id[3];

	OK(rpbridge_spi_new(bridge, 0, 0, &flash));
	rpbridge_close(bridge);
	bridge = NULL;
	OK(rpbridge_spi_write_read(flash, BYTES("\x9f"), id, 3));
	STARTS(id, "\xef\x40\x14");
	rpbridge_spi_free(flash);
}

/* SIGPIPE is not ignored here. */
static void a_bridge_that_leaves_wakes_the_descriptors(int (*reboot)(struct rpbridge *))
{
	struct rpbridge_watch *watch;
	struct rpbridge_edge edges[4];
	struct pollfd fd = { .events = POLLIN };
	size_t count;

	OK(rpbridge_watch_new(bridge, BYTES("\x1f"), RPBRIDGE_RISING, &watch));
	fd.fd = rpbridge_watch_fd(watch);
	CHECK(poll(&fd, 1, 0) == 0);
	OK(rpbridge_gpio_set(bridge, 30, true));
	CHECK(poll(&fd, 1, -1) == 1);
	OK(reboot(bridge));
	OK(rpbridge_watch_read(watch, 0, edges, 4, &count));
	CHECK(count == 1 && edges[0].pin == 31 && edges[0].rising);
	CHECK(poll(&fd, 1, -1) == 1);
	FAILS(rpbridge_watch_read(watch, 0, edges, 4, &count), DISCONNECTED, "");
	FAILS(rpbridge_gpio_set(bridge, 30, false), DISCONNECTED, "");
	rpbridge_watch_free(watch);
}

static void reopen(void)
{
	rpbridge_close(bridge);
	/* A simulator that has rebooted is away for a moment. */
	for (int tries = 0; rpbridge_open(NULL, &bridge); tries++) {
		CHECK(tries < 1000);
		poll(NULL, 0, 20);
	}
}

int main(void)
{
	reopen();
	threads_share_a_bridge_and_an_object();
	signals_are_left_to_the_program();
	an_interrupt_ends_a_wait();
	reopen();
	an_object_outlives_its_bridge();
	reopen();
	a_bridge_that_leaves_wakes_the_descriptors(rpbridge_sys_reset);
	reopen();
	a_bridge_that_leaves_wakes_the_descriptors(rpbridge_sys_reboot_to_loader);
	rpbridge_close(bridge);
	return 0;
}
