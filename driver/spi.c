// SPDX-License-Identifier: GPL-2.0
/* One SPI controller for each of the bridge's buses, with a spidev device on each chip select. */

#include <linux/rcupdate.h>
#include <linux/spi/spi.h>

#include "compat.h"
#include "rpbridge.h"

#define RPBRIDGE_SPI_DEFAULT_HZ 1000000
/* The device does nothing else during a command, so none is to take over a tenth of a second. */
#define RPBRIDGE_SPI_CHUNKS_PER_SECOND 10
#define RPBRIDGE_SPI_PIPELINE 16
/* spidev refuses its own name, and binds to this one of its table. */
#define RPBRIDGE_SPIDEV_ALIAS "dh2228fv"

/* The SPI core runs one message of a controller at a time, so this needs no lock. */
struct rpbridge_spi {
	struct spi_controller *controller;
	struct spi_device *devices[RPBP_MAX_CHIP_SELECTS];
	struct work_struct release;	/* of our references to those */
	struct rpbridge_client *client;	/* NULL after removal */
	const struct rpbp_spi_bus *bus;
	/* What the hub keeps for us, and puts back after another client's transfers. */
	int mode;			/* -1 before the first message */
	u32 asked_hz, actual_hz;
	u8 held;			/* the chip select that may be low, or RPBP_NO_PIN */
	unsigned int queued;
	struct rpbridge_call calls[RPBRIDGE_SPI_PIPELINE];
};

static int rpbridge_spi_flush(struct rpbridge_spi *spi)
{
	unsigned int count = spi->queued;

	spi->queued = 0;
	return count ? rpbridge_pipeline(spi->client, spi->calls, count) : 0;
}

/* The call runs with the next flush, or sooner. */
static int rpbridge_spi_queue(struct rpbridge_spi *spi, const struct rpbp_request *request, u8 *rx)
{
	spi->calls[spi->queued].request = *request;
	spi->calls[spi->queued].rx = rx;
	return ++spi->queued == RPBRIDGE_SPI_PIPELINE ? rpbridge_spi_flush(spi) : 0;
}

/* A delay is timed on the host, from the reply to the command before it. */
static int rpbridge_spi_pause(struct rpbridge_spi *spi, struct spi_delay *delay,
			      struct spi_transfer *xfer)
{
	return delay->value ? rpbridge_spi_flush(spi) ?: spi_delay_exec(delay, xfer) : 0;
}

/* Leaves `pin` low and no other; with RPBP_NO_PIN, none. */
static int rpbridge_spi_select(struct rpbridge_spi *spi, u8 pin)
{
	struct rpbp_request request = { .command = RPBP_SPI_CS_RELEASE, .cs_pin = spi->held };
	int ret = 0;

	if (spi->held == pin)
		return 0;
	if (spi->held != RPBP_NO_PIN)
		ret = rpbridge_spi_queue(spi, &request, NULL);
	if (ret)
		return ret;
	spi->held = pin;
	request = (struct rpbp_request){ .command = RPBP_SPI_CS_ASSERT, .cs_pin = pin };
	return pin == RPBP_NO_PIN ? 0 : rpbridge_spi_queue(spi, &request, NULL);
}

/* A setting is not pipelined: data must not go out behind one that has failed. */
static int rpbridge_spi_configure(struct rpbridge_spi *spi, u32 spi_mode, u32 hz)
{
	struct rpbridge_call call = { .request = { .bus = spi->bus->idx, .hz = hz } };
	int ret;

	call.request.mode = (spi_mode & SPI_CPHA ? RPBP_SPI_CPHA : 0) |
			    (spi_mode & SPI_CPOL ? RPBP_SPI_CPOL : 0);
	if (call.request.mode != spi->mode) {
		call.request.command = RPBP_SPI_SET_MODE;
		ret = rpbridge_spi_flush(spi) ?: rpbridge_call(spi->client, &call);
		spi->mode = ret ? -1 : call.request.mode;
		if (ret)
			return ret;
	}
	if (hz == spi->asked_hz)
		return 0;
	call.request.command = RPBP_SPI_SET_FREQ;
	ret = rpbridge_spi_flush(spi) ?: rpbridge_call(spi->client, &call);
	spi->asked_hz = ret ? 0 : hz;
	spi->actual_hz = call.reply.hz;
	return ret;
}

/* With `hold`, the chip select stays low after the last byte. */
static int rpbridge_spi_move(struct rpbridge_spi *spi, u8 pin, struct spi_transfer *xfer, bool hold)
{
	u32 most = clamp_t(u32, spi->actual_hz / BITS_PER_BYTE / RPBRIDGE_SPI_CHUNKS_PER_SECOND, 1,
			   spi->client->bridge->caps.max_xfer_len);
	struct rpbp_request request = {
		.command = RPBP_SPI_XFER, .bus = spi->bus->idx, .cs_pin = pin,
	};
	u32 done, len;
	int ret = 0;

	spi->held = pin;
	for (done = 0; !ret && done < xfer->len; done += len) {
		len = xfer->word_delay.value ? 1 : min(xfer->len - done, most);
		request.flags = hold || done + len < xfer->len ? RPBP_SPI_HOLD_CS : 0;
		request.data = xfer->tx_buf ? xfer->tx_buf + done : NULL;
		request.data_len = xfer->tx_buf ? len : 0;
		/* With nothing to send, the length to receive is what makes the clock run. */
		request.rx_len = xfer->rx_buf || !xfer->tx_buf ? len : 0;
		ret = rpbridge_spi_queue(spi, &request, xfer->rx_buf ? xfer->rx_buf + done : NULL);
		if (!ret && done + len < xfer->len)
			ret = rpbridge_spi_pause(spi, &xfer->word_delay, xfer);
	}
	if (!ret && !hold)
		spi->held = RPBP_NO_PIN;
	return ret;
}

static int rpbridge_spi_transfer(struct rpbridge_spi *spi, struct spi_device *device, u8 pin,
				 struct spi_transfer *xfer, bool last)
{
	/* cs_change means the opposite on a message's last transfer. */
	bool hold = last == xfer->cs_change;
	bool delay = xfer->delay.value || device->cs_hold.value;
	int ret;

	if (xfer->cs_off)
		pin = RPBP_NO_PIN;
	ret = spi->held == pin ? 0 : rpbridge_spi_select(spi, RPBP_NO_PIN);
	ret = ret ?: rpbridge_spi_configure(spi, device->mode, xfer->speed_hz);
	if (ret)
		return ret;
	xfer->effective_speed_hz = spi->actual_hz;

	/* An empty XFER would leave the chip select as it is. */
	if (spi->held != pin && (!xfer->len || device->cs_setup.value))
		ret = rpbridge_spi_select(spi, pin) ?:
		      rpbridge_spi_pause(spi, &device->cs_setup, xfer);
	if (!ret && xfer->len)
		ret = rpbridge_spi_move(spi, pin, xfer, hold || delay);
	ret = ret ?: rpbridge_spi_pause(spi, &xfer->delay, xfer);
	if (ret || hold)
		return ret;
	ret = rpbridge_spi_pause(spi, &device->cs_hold, xfer) ?:
	      rpbridge_spi_select(spi, RPBP_NO_PIN) ?:
	      rpbridge_spi_pause(spi, &device->cs_inactive, xfer);
	if (ret || last)
		return ret;
	/* Commands in a pipeline could follow each other too closely for the chip. */
	return rpbridge_spi_flush(spi) ?: spi_delay_exec(&xfer->cs_change_delay, xfer);
}

static int rpbridge_spi_run(struct rpbridge_spi *spi, struct spi_message *message)
{
	struct spi_device *device = message->spi;
	u8 pin = device->mode & SPI_NO_CS ? RPBP_NO_PIN :
					    spi->bus->cs_pins[spi_get_chipselect(device, 0)];
	struct spi_transfer *xfer;
	unsigned int len = 0;
	int ret = 0;

	list_for_each_entry(xfer, &message->transfers, transfer_list) {
		ret = rpbridge_spi_transfer(spi, device, pin, xfer,
					    spi_transfer_is_last(spi->controller, xfer));
		if (ret)
			break;
		len += xfer->len;
	}
	ret = ret ?: rpbridge_spi_flush(spi);
	if (ret) {
		/* The command that was to release the chip select may not have been sent. */
		spi->queued = 0;
		spi->held = pin;
		rpbridge_spi_select(spi, RPBP_NO_PIN);
		rpbridge_spi_flush(spi);
	}
	message->actual_length = ret ? 0 : len;
	return ret;
}

static int rpbridge_spi_message(struct spi_controller *controller, struct spi_message *message)
{
	struct rpbridge_spi *spi = spi_controller_get_devdata(controller);

	message->status = spi->client ? rpbridge_spi_run(spi, message) : -ESHUTDOWN;
	spi_finalize_current_message(controller);
	return 0;
}

static ssize_t bridge_bus_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct rpbridge_spi *spi = dev_get_drvdata(dev);

	return sysfs_emit(buf, "%u\n", spi->bus->idx);
}
static DEVICE_ATTR_RO(bridge_bus);

static struct attribute *rpbridge_spi_attrs[] = { &dev_attr_bridge_bus.attr, NULL };
ATTRIBUTE_GROUPS(rpbridge_spi);

static void rpbridge_spi_release(struct work_struct *work)
{
	struct rpbridge_spi *spi = container_of(work, struct rpbridge_spi, release);
	struct spi_controller *controller = spi->controller;
	unsigned int i;

	/*
	 * In 6.1, spidev's read() and write() hold no reference, and one for each device may still
	 * be queueing for the bus. Each round lets at least one of them finish.
	 */
	for (i = 0; i < controller->num_chipselect; i++)
		synchronize_rcu_tasks();
	for (i = 0; i < controller->num_chipselect; i++)
		spi_dev_put(spi->devices[i]);
	spi_controller_put(controller);
}

/* Unregistering waits for the queue, but not for a message that runs in its caller's thread. */
static void rpbridge_spi_remove(void *data)
{
	struct rpbridge_spi *spi = data;

	spi_unregister_controller(spi_controller_get(spi->controller));
	spi_bus_lock(spi->controller);
	spi->client = NULL;
	spi_bus_unlock(spi->controller);
	queue_work(rpbridge_wq, &spi->release);
}

static int rpbridge_spi_add_bus(struct rpbridge *bridge, const struct rpbp_spi_bus *bus)
{
	struct spi_board_info info = { .modalias = RPBRIDGE_SPIDEV_ALIAS };
	struct spi_controller *controller;
	struct rpbridge_spi *spi;
	int ret;

	if (!bus->cs_count || bus->max_hz < RPBP_SPI_MIN_HZ)
		return 0;
	controller = devm_spi_alloc_host(bridge->dev, sizeof(*spi));
	if (!controller)
		return -ENOMEM;
	spi = spi_controller_get_devdata(controller);
	spi->client = devm_rpbridge_client(bridge);
	if (IS_ERR(spi->client))
		return PTR_ERR(spi->client);
	spi->controller = controller;
	INIT_WORK(&spi->release, rpbridge_spi_release);
	spi->bus = bus;
	spi->mode = -1;
	spi->held = RPBP_NO_PIN;

	controller->dev.groups = rpbridge_spi_groups;
	controller->num_chipselect = bus->cs_count;
	controller->mode_bits = SPI_CPOL | SPI_CPHA | SPI_NO_CS;
	controller->bits_per_word_mask = SPI_BPW_MASK(8);
	controller->min_speed_hz = RPBP_SPI_MIN_HZ;
	controller->max_speed_hz = bus->max_hz;
	/* Not set_cs: the core calls that when a device is added, and it would claim the pin. */
	controller->transfer_one_message = rpbridge_spi_message;
	ret = spi_register_controller(controller) ?:
	      devm_add_action_or_reset(bridge->dev, rpbridge_spi_remove, spi);

	info.max_speed_hz = min_t(u32, bus->max_hz, RPBRIDGE_SPI_DEFAULT_HZ);
	for (; !ret && info.chip_select < bus->cs_count; info.chip_select++) {
		spi->devices[info.chip_select] = spi_dev_get(spi_new_device(controller, &info));
		ret = spi->devices[info.chip_select] ? 0 : -ENOMEM;
	}
	return ret;
}

int rpbridge_spi_add(struct rpbridge *bridge)
{
	int i, ret = 0;

	for (i = 0; !ret && i < bridge->caps.spi_count; i++)
		ret = rpbridge_spi_add_bus(bridge, &bridge->caps.spi[i]);
	return ret;
}
