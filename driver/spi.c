// SPDX-License-Identifier: GPL-2.0
/* One SPI controller for each of the bridge's buses, with a spidev device on each chip select. */

#include <linux/rcupdate.h>
#include <linux/sizes.h>
#include <linux/spi/spi.h>

#include "compat.h"
#include "rpbridge.h"

#define RPBRIDGE_SPI_DEFAULT_HZ 1000000
/* The device does nothing else during a command, so none is to take over a tenth of a second. */
#define RPBRIDGE_SPI_CHUNKS_PER_SECOND 10
#define RPBRIDGE_SPI_PIPELINE 16
/* spidev refuses its own name, and binds to this one of its table. */
#define RPBRIDGE_SPIDEV_ALIAS "dh2228fv"

/* The SPI core runs one message or setup of a controller at a time, so this needs no lock. */
struct rpbridge_spi {
	struct spi_controller *controller;
	struct spi_device *devices[RPBP_MAX_CHIP_SELECTS];
	struct work_struct release;	/* drops our references to the devices */
	struct rpbridge_client *client;	/* NULL after removal */
	const struct rpbp_spi_bus *bus;
	/* What the hub keeps for us, and puts back after another client's transfers. */
	int mode;			/* -1 before the first message */
	u32 asked_hz, actual_hz;

	/* The newest transaction. With cs_change it spans several messages. */
	const struct spi_device *device;	/* only compared, since it may have been removed */
	u8 pin;				/* its chip select, or RPBP_NO_PIN */
	bool open;			/* it needs a last piece or a release */
	bool failed;			/* its remaining messages must not run */
	bool reached;			/* it, or the message under way, has reached the chip */

	unsigned int queued;
	struct rpbridge_call calls[RPBRIDGE_SPI_PIPELINE];
	u8 merged[SZ_2K];		/* the bytes of transfers that share a command */
};

static int rpbridge_spi_flush(struct rpbridge_spi *spi)
{
	int ret;

	if (!spi->queued)
		return 0;
	ret = rpbridge_pipeline(spi->client, spi->calls, spi->queued);
	spi->queued = 0;
	spi->reached |= !ret;
	return ret;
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

static int rpbridge_spi_select(struct rpbridge_spi *spi)
{
	struct rpbp_request request = { .command = RPBP_SPI_CS_ASSERT, .cs_pin = spi->pin };

	if (spi->open || spi->pin == RPBP_NO_PIN)
		return 0;
	spi->open = true;
	return rpbridge_spi_queue(spi, &request, NULL);
}

/* Ends the transaction and waits for its outcome, so that the next cannot run if it has failed. */
static int rpbridge_spi_deselect(struct rpbridge_spi *spi)
{
	struct rpbp_request request = { .command = RPBP_SPI_CS_RELEASE, .cs_pin = spi->pin };
	int ret = spi->open ? rpbridge_spi_queue(spi, &request, NULL) : 0;

	spi->open = false;
	return ret ?: rpbridge_spi_flush(spi);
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

static u32 rpbridge_spi_max_piece(const struct rpbridge_spi *spi)
{
	return clamp_t(u32, spi->actual_hz / BITS_PER_BYTE / RPBRIDGE_SPI_CHUNKS_PER_SECOND, 1,
		       spi->client->bridge->caps.max_xfer_len);
}

/* With `hold`, the chip select stays low after the last byte. */
static int rpbridge_spi_queue_piece(struct rpbridge_spi *spi, const u8 *tx, u32 tx_len, u8 *rx,
				    u32 rx_len, bool hold)
{
	struct rpbp_request request = {
		.command = RPBP_SPI_XFER,
		.bus = spi->bus->idx,
		.cs_pin = spi->pin,
		.flags = hold ? RPBP_SPI_HOLD_CS : 0,
		.data = tx,
		.data_len = tx_len,
		.rx_len = rx_len,
	};

	spi->open = hold;
	return rpbridge_spi_queue(spi, &request, rx);
}

/* Sends one transfer in as many commands as it needs. */
static int rpbridge_spi_split(struct rpbridge_spi *spi, struct spi_transfer *xfer, bool hold)
{
	u32 done, len, most = xfer->word_delay.value ? 1 : rpbridge_spi_max_piece(spi);
	int ret = 0;

	for (done = 0; !ret && done < xfer->len; done += len) {
		const u8 *tx = xfer->tx_buf ? xfer->tx_buf + done : NULL;
		u8 *rx = xfer->rx_buf ? xfer->rx_buf + done : NULL;
		bool more = xfer->len - done > most;

		len = more ? most : xfer->len - done;
		/* With nothing to send, the length to receive is what makes the clock run. */
		ret = rpbridge_spi_queue_piece(spi, tx, tx ? len : 0, rx, rx || !tx ? len : 0,
					       hold || more);
		if (!ret && more)
			ret = rpbridge_spi_pause(spi, &xfer->word_delay, xfer);
	}
	return ret;
}

/* Returns the last of the transfers from `xfer` on that can share a command, and their length. */
static struct spi_transfer *rpbridge_spi_find_run(struct rpbridge_spi *spi,
						  struct spi_transfer *xfer, u32 *len)
{
	u32 most = min_t(u32, rpbridge_spi_max_piece(spi), sizeof(spi->merged));
	struct spi_transfer *next;

	for (*len = xfer->len; !spi_transfer_is_last(spi->controller, xfer); xfer = next) {
		next = list_next_entry(xfer, transfer_list);
		if (xfer->cs_change || xfer->delay.value || xfer->word_delay.value ||
		    next->word_delay.value || next->speed_hz != xfer->speed_hz ||
		    next->cs_off != xfer->cs_off || (u64)*len + next->len > most)
			break;
		*len += next->len;
		next->effective_speed_hz = spi->actual_hz;
	}
	return xfer;
}

/* Sends the transfers from `first` to `last` as one command, and waits for it. */
static int rpbridge_spi_merge(struct rpbridge_spi *spi, struct spi_transfer *first,
			      struct spi_transfer *last, bool hold)
{
	struct spi_transfer *xfer, *end = list_next_entry(last, transfer_list);
	u32 len = 0, tx_len = 0, rx_len = 0;
	int ret;

	for (xfer = first; xfer != end; xfer = list_next_entry(xfer, transfer_list)) {
		if (xfer->tx_buf)
			memcpy(spi->merged + len, xfer->tx_buf, xfer->len);
		else
			memset(spi->merged + len, 0, xfer->len);
		len += xfer->len;
		/* The device clocks the longer of the two lengths, and pads with zeros. */
		if (xfer->rx_buf)
			rx_len = len;
		if (xfer->tx_buf || !xfer->rx_buf)
			tx_len = len;
	}
	ret = rpbridge_spi_queue_piece(spi, spi->merged, tx_len, spi->merged, rx_len, hold) ?:
	      rpbridge_spi_flush(spi);
	len = 0;
	for (xfer = first; !ret && xfer != end; xfer = list_next_entry(xfer, transfer_list)) {
		if (xfer->rx_buf)
			memcpy(xfer->rx_buf, spi->merged + len, xfer->len);
		len += xfer->len;
	}
	return ret;
}

/* Whether the transaction goes on after this transfer. */
static bool rpbridge_spi_holds(struct rpbridge_spi *spi, struct spi_transfer *xfer)
{
	/* cs_change means the opposite on a message's last transfer. */
	if (spi_transfer_is_last(spi->controller, xfer))
		return xfer->cs_change;
	return !xfer->cs_change && list_next_entry(xfer, transfer_list)->cs_off == xfer->cs_off;
}

/* Runs the transfer `*cursor` and those that share its command, and leaves it at their last. */
static int rpbridge_spi_transfer(struct rpbridge_spi *spi, struct spi_device *device,
				 struct spi_transfer **cursor)
{
	struct spi_transfer *first = *cursor, *xfer;
	bool hold, delay;
	u32 len;
	int ret;

	ret = rpbridge_spi_configure(spi, device->mode, first->speed_hz);
	if (ret)
		return ret;
	first->effective_speed_hz = spi->actual_hz;
	xfer = rpbridge_spi_find_run(spi, first, &len);
	*cursor = xfer;
	hold = rpbridge_spi_holds(spi, xfer);
	delay = xfer->delay.value || device->cs_hold.value;

	/* An empty XFER would leave the chip select as it is. */
	if (!spi->open && (!len || device->cs_setup.value))
		ret = rpbridge_spi_select(spi) ?: rpbridge_spi_pause(spi, &device->cs_setup, first);
	if (!ret && len)
		ret = xfer == first ? rpbridge_spi_split(spi, xfer, hold || delay) :
				      rpbridge_spi_merge(spi, first, xfer, hold || delay);
	ret = ret ?: rpbridge_spi_pause(spi, &xfer->delay, xfer);
	if (ret || hold)
		return ret;
	ret = rpbridge_spi_pause(spi, &device->cs_hold, xfer) ?: rpbridge_spi_deselect(spi) ?:
	      rpbridge_spi_pause(spi, &device->cs_inactive, xfer);
	return ret ?: (xfer->cs_change ? rpbridge_spi_pause(spi, &xfer->cs_change_delay, xfer) : 0);
}

/* Ends a transaction that an earlier message left open, unless this transfer continues it. */
static int rpbridge_spi_address(struct rpbridge_spi *spi, struct spi_device *device,
				const struct spi_transfer *xfer)
{
	u8 pin = RPBP_NO_PIN;
	int ret;

	if (!(device->mode & SPI_NO_CS) && !xfer->cs_off)
		pin = spi->bus->cs_pins[spi_get_chipselect(device, 0)];
	if (device == spi->device && pin == spi->pin)
		return 0;
	ret = rpbridge_spi_deselect(spi);
	if (ret)
		return ret;
	if (device != spi->device)
		spi->reached = false;
	spi->device = device;
	spi->pin = pin;
	return 0;
}

static int rpbridge_spi_run_transfers(struct rpbridge_spi *spi, struct spi_message *message)
{
	struct spi_transfer *xfer;
	int ret;

	list_for_each_entry(xfer, &message->transfers, transfer_list) {
		ret = rpbridge_spi_address(spi, message->spi, xfer) ?:
		      rpbridge_spi_transfer(spi, message->spi, &xfer);
		if (ret)
			return ret;
	}
	return rpbridge_spi_flush(spi);
}

/*
 * If a message that was to keep its chip selected fails, the messages that continue it fail too:
 * the chip would take their data for a new command.
 */
static int rpbridge_spi_run(struct rpbridge_spi *spi, struct spi_message *message)
{
	bool continues = list_last_entry(&message->transfers, struct spi_transfer,
					 transfer_list)->cs_change;
	int ret;

	if (spi->failed && message->spi == spi->device) {
		spi->failed = continues;
		return message->frame_length ? -EIO : 0;
	}
	spi->reached = spi->open;
	ret = rpbridge_spi_run_transfers(spi, message);
	spi->failed = ret && continues;
	if (!ret) {
		message->actual_length = message->frame_length;
		return 0;
	}
	rpbridge_abort(spi->client, RPBP_SUBSYSTEM_SPI, spi->bus->idx, spi->pin, true);
	spi->device = message->spi;
	spi->open = false;
	spi->queued = 0;
	/* EBUSY promises that nothing has run. */
	return ret == -EBUSY && spi->reached ? -EIO : ret;
}

/* Drivers call spi_setup() to start afresh, so it ends a failed transaction. */
static int rpbridge_spi_setup(struct spi_device *device)
{
	struct rpbridge_spi *spi = spi_controller_get_devdata(device->controller);

	if (device == spi->device)
		spi->failed = false;
	return 0;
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
	spi->pin = RPBP_NO_PIN;

	controller->dev.groups = rpbridge_spi_groups;
	controller->num_chipselect = bus->cs_count;
	controller->mode_bits = SPI_CPOL | SPI_CPHA | SPI_NO_CS;
	controller->bits_per_word_mask = SPI_BPW_MASK(8);
	controller->min_speed_hz = RPBP_SPI_MIN_HZ;
	controller->max_speed_hz = bus->max_hz;
	controller->setup = rpbridge_spi_setup;
	/* There is no set_cs: the core calls it when a device is added, and would claim the pin. */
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
