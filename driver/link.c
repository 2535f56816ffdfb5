// SPDX-License-Identifier: GPL-2.0
/* The bulk endpoints as two byte streams. The bridge's service work runs on every event. */

#include <linux/kfifo.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "link.h"

/*
 * Each read is one packet long. The device need not end a frame with a short packet, and a longer
 * read would sit on such a frame. A full-speed USB frame carries 19 packets at most.
 */
#define RPBRIDGE_READS 32
#define RPBRIDGE_MAX_PACKET 1024
#define RPBRIDGE_WRITES 8
#define RPBRIDGE_WRITE_SIZE SZ_4K
#define RPBRIDGE_INBOX_SIZE SZ_64K
#define RPBRIDGE_OUTBOX_SIZE SZ_128K
/* A pulled cable fails each transfer at once, until the hub driver notices. */
#define RPBRIDGE_ERROR_PAUSE_MS 20

struct rpbridge_pipe {
	struct rpbridge_link *link;
	unsigned int pipe;
	struct usb_anchor busy, idle;
	struct kfifo bytes;
	bool failed;			/* no transfer starts until the recovery work has run */
	bool halted;
};

struct rpbridge_link {
	struct rpbridge *bridge;
	struct usb_device *udev;
	unsigned int packet_size;
	spinlock_t lock;		/* guards in.bytes, and keeps reads in order */
	struct rpbridge_pipe in, out;
	struct delayed_work recovery;
	bool running;
	int error;			/* why the link is gone for good */
	u8 chunk[SZ_4K];
	u8 inbox[RPBRIDGE_INBOX_SIZE];
	u8 outbox[RPBRIDGE_OUTBOX_SIZE];
};

static void rpbridge_pipe_failed(struct rpbridge_pipe *pipe, int error)
{
	struct rpbridge_link *link = pipe->link;

	if (!READ_ONCE(link->running))
		return;
	if (error == -ENODEV || error == -ESHUTDOWN) {
		WRITE_ONCE(link->error, -ENODEV);
		queue_work(system_highpri_wq, &link->bridge->service);
		return;
	}
	atomic_long_inc(&link->bridge->counters[RPBRIDGE_USB_ERRORS]);
	if (error == -EPIPE)
		WRITE_ONCE(pipe->halted, true);
	WRITE_ONCE(pipe->failed, true);
	queue_delayed_work(rpbridge_wq, &link->recovery, msecs_to_jiffies(RPBRIDGE_ERROR_PAUSE_MS));
}

static bool rpbridge_pipe_is_up(struct rpbridge_pipe *pipe)
{
	return READ_ONCE(pipe->link->running) && !READ_ONCE(pipe->link->error) &&
	       !READ_ONCE(pipe->failed);
}

/* Takes over the caller's reference to the URB. */
static void rpbridge_pipe_submit(struct rpbridge_pipe *pipe, struct urb *urb, gfp_t gfp)
{
	int ret;

	usb_anchor_urb(urb, &pipe->busy);
	ret = usb_submit_urb(urb, gfp);
	if (ret) {
		usb_unanchor_urb(urb);
		usb_anchor_urb(urb, &pipe->idle);
		rpbridge_pipe_failed(pipe, ret);
	}
	usb_put_urb(urb);
}

/* Reads stay queued as long as the inbox has room for all that they may bring. */
static void rpbridge_link_queue_reads(struct rpbridge_link *link)
{
	struct rpbridge_pipe *in = &link->in;
	struct urb *urb;

	lockdep_assert_held(&link->lock);
	while (rpbridge_pipe_is_up(in) &&
	       kfifo_avail(&in->bytes) >= RPBRIDGE_READS * link->packet_size) {
		urb = usb_get_from_anchor(&in->idle);
		if (!urb)
			return;
		rpbridge_pipe_submit(in, urb, GFP_ATOMIC);
	}
}

static void rpbridge_link_read_done(struct urb *urb)
{
	struct rpbridge_pipe *in = urb->context;
	struct rpbridge_link *link = in->link;
	unsigned long flags;

	spin_lock_irqsave(&link->lock, flags);
	kfifo_in(&in->bytes, urb->transfer_buffer, urb->actual_length);
	if (urb->actual_length && link->running)
		queue_work(system_highpri_wq, &link->bridge->service);
	if (urb->status)
		rpbridge_pipe_failed(in, urb->status);
	usb_anchor_urb(urb, &in->idle);
	rpbridge_link_queue_reads(link);
	spin_unlock_irqrestore(&link->lock, flags);
}

/* The hub makes up for the bytes of a write that failed, as for any that the link loses. */
static void rpbridge_link_write_done(struct urb *urb)
{
	struct rpbridge_pipe *out = urb->context;

	if (urb->status)
		rpbridge_pipe_failed(out, urb->status);
	usb_anchor_urb(urb, &out->idle);
	/* The anchor's lock orders this against a flush that has just found no URB. */
	if (!kfifo_is_empty(&out->bytes) && READ_ONCE(out->link->running))
		queue_work(system_highpri_wq, &out->link->bridge->service);
}

static void rpbridge_pipe_recover(struct rpbridge_pipe *pipe)
{
	if (READ_ONCE(pipe->halted)) {
		usb_kill_anchored_urbs(&pipe->busy);
		WRITE_ONCE(pipe->halted, false);
		usb_clear_halt(pipe->link->udev, pipe->pipe);
	}
	WRITE_ONCE(pipe->failed, false);
}

static void rpbridge_link_recover(struct work_struct *work)
{
	struct rpbridge_link *link = container_of(work, struct rpbridge_link, recovery.work);

	rpbridge_pipe_recover(&link->in);
	rpbridge_pipe_recover(&link->out);
	queue_work(system_highpri_wq, &link->bridge->service);
}

/* Points `bytes` at some of what has arrived, until the next call. Returns how many there are. */
size_t rpbridge_link_read(struct rpbridge_link *link, const u8 **bytes)
{
	size_t len;

	spin_lock_irq(&link->lock);
	len = kfifo_out(&link->in.bytes, link->chunk, sizeof(link->chunk));
	rpbridge_link_queue_reads(link);
	spin_unlock_irq(&link->lock);
	*bytes = link->chunk;
	return len;
}

void rpbridge_link_write(struct rpbridge_link *link, const u8 *bytes, size_t len)
{
	if (kfifo_in(&link->out.bytes, bytes, len) < len)
		WRITE_ONCE(link->error, -ENOBUFS);
}

/* Sends what has been written. Returns an error if the link is gone for good. */
int rpbridge_link_flush(struct rpbridge_link *link)
{
	struct rpbridge_pipe *out = &link->out;
	struct urb *urb;

	while (rpbridge_pipe_is_up(out) && !kfifo_is_empty(&out->bytes)) {
		urb = usb_get_from_anchor(&out->idle);
		if (!urb)
			break;
		urb->transfer_buffer_length = kfifo_out(&out->bytes, urb->transfer_buffer,
							RPBRIDGE_WRITE_SIZE);
		rpbridge_pipe_submit(out, urb, GFP_NOIO);
	}
	return READ_ONCE(link->error);
}

/* Starts afresh: the bytes that were on their way in either direction are dropped. */
void rpbridge_link_start(struct rpbridge_link *link)
{
	spin_lock_irq(&link->lock);
	kfifo_reset(&link->in.bytes);
	kfifo_reset(&link->out.bytes);
	link->in.failed = false;
	link->out.failed = false;
	WRITE_ONCE(link->running, true);
	rpbridge_link_queue_reads(link);
	spin_unlock_irq(&link->lock);
}

void rpbridge_link_stop(struct rpbridge_link *link)
{
	spin_lock_irq(&link->lock);
	WRITE_ONCE(link->running, false);
	spin_unlock_irq(&link->lock);
	usb_kill_anchored_urbs(&link->in.busy);
	usb_kill_anchored_urbs(&link->out.busy);
	/* A URB leaves its anchor before its completion runs. */
	usb_wait_anchor_empty_timeout(&link->in.busy, UINT_MAX);
	usb_wait_anchor_empty_timeout(&link->out.busy, UINT_MAX);
	cancel_delayed_work_sync(&link->recovery);
}

static int rpbridge_pipe_fill(struct rpbridge_pipe *pipe, unsigned int count, size_t size,
			      usb_complete_t done)
{
	struct urb *urb;

	while (count--) {
		urb = usb_alloc_urb(0, GFP_KERNEL);
		if (!urb)
			return -ENOMEM;
		usb_fill_bulk_urb(urb, pipe->link->udev, pipe->pipe, kmalloc(size, GFP_KERNEL),
				  size, done, pipe);
		urb->transfer_flags |= URB_FREE_BUFFER;
		usb_anchor_urb(urb, &pipe->idle);
		usb_put_urb(urb);
		if (!urb->transfer_buffer)
			return -ENOMEM;
	}
	return 0;
}

static int rpbridge_pipe_init(struct rpbridge_link *link, struct rpbridge_pipe *pipe,
			      unsigned int number, u8 *buffer, size_t size)
{
	pipe->link = link;
	pipe->pipe = number;
	init_usb_anchor(&pipe->busy);
	init_usb_anchor(&pipe->idle);
	return kfifo_init(&pipe->bytes, buffer, size);
}

struct rpbridge_link *rpbridge_link_new(struct rpbridge *bridge)
{
	struct usb_device *udev = interface_to_usbdev(bridge->interface);
	struct usb_endpoint_descriptor *in, *out;
	struct rpbridge_link *link;
	int ret;

	if (usb_find_common_endpoints(bridge->interface->cur_altsetting, &in, &out, NULL, NULL) ||
	    !usb_endpoint_maxp(in) || usb_endpoint_maxp(in) > RPBRIDGE_MAX_PACKET) {
		dev_err(bridge->dev, "the interface has no usable pair of bulk endpoints\n");
		return ERR_PTR(-ENODEV);
	}
	link = kvzalloc(sizeof(*link), GFP_KERNEL);
	if (!link)
		return ERR_PTR(-ENOMEM);
	link->bridge = bridge;
	link->udev = udev;
	link->packet_size = usb_endpoint_maxp(in);
	spin_lock_init(&link->lock);
	INIT_DELAYED_WORK(&link->recovery, rpbridge_link_recover);

	ret = rpbridge_pipe_init(link, &link->in, usb_rcvbulkpipe(udev, usb_endpoint_num(in)),
				 link->inbox, sizeof(link->inbox));
	ret |= rpbridge_pipe_init(link, &link->out, usb_sndbulkpipe(udev, usb_endpoint_num(out)),
				  link->outbox, sizeof(link->outbox));
	ret = ret ?: rpbridge_pipe_fill(&link->in, RPBRIDGE_READS, link->packet_size,
					rpbridge_link_read_done);
	ret = ret ?: rpbridge_pipe_fill(&link->out, RPBRIDGE_WRITES, RPBRIDGE_WRITE_SIZE,
					rpbridge_link_write_done);
	if (ret) {
		rpbridge_link_free(link);
		return ERR_PTR(ret);
	}
	return link;
}

/* The link must be stopped. */
void rpbridge_link_free(struct rpbridge_link *link)
{
	usb_scuttle_anchored_urbs(&link->in.idle);
	usb_scuttle_anchored_urbs(&link->out.idle);
	kvfree(link);
}
