// SPDX-License-Identifier: GPL-2.0
/*
 * Edge interrupts of the GPIO lines.
 *
 * A consumer can hold an interrupt long after the cable is pulled. gpiolib's irqchip helpers free
 * the descriptor under it, which is what makes other USB expanders oops. Ours live in a pool until
 * the module is unloaded, and go to another line only when no one holds them.
 */

#include <linux/interrupt.h>
#include <linux/irq.h>
#include <linux/slab.h>

#include "compat.h"
#include "gpio.h"

struct rpbridge_irq {
	struct list_head node;
	unsigned int number;

	struct mutex lock;		/* the irqchip's bus lock; guards the rest */
	struct rpbridge_gpio *gpio;	/* NULL while the interrupt has no line */
	u8 pin;
	bool requested;
	bool unmasked;
	u8 edges;			/* that the consumer wants */
	u8 watched;			/* edges that the device reports */
};

static LIST_HEAD(rpbridge_irq_pool);
/* Guards the pool, and each chip's irqs. */
static DEFINE_MUTEX(rpbridge_irq_pool_lock);

static void rpbridge_irq_watch(struct rpbridge_irq *irq, u8 edges)
{
	struct rpbridge_client *client = irq->gpio->client;
	struct rpbridge_call call = {
		.request = { .command = RPBP_GPIO_WATCH, .pin = irq->pin, .edges = edges },
	};
	int ret;

	if (edges == irq->watched)
		return;
	ret = irq->watched ? 0 : rpbridge_stay_awake(client->bridge);
	if (!ret) {
		ret = rpbridge_call(client, &call);
		irq->watched = edges;
		if (!edges)
			rpbridge_may_sleep(client->bridge);
	}
	if (ret && ret != -ENODEV)
		dev_err(client->bridge->dev, "cannot watch pin %u: %pe\n", irq->pin, ERR_PTR(ret));
}

static void rpbridge_irq_bus_lock(struct irq_data *data)
{
	struct rpbridge_irq *irq = irq_data_get_irq_chip_data(data);

	mutex_lock(&irq->lock);
}

static void rpbridge_irq_bus_sync_unlock(struct irq_data *data)
{
	struct rpbridge_irq *irq = irq_data_get_irq_chip_data(data);

	if (irq->gpio)
		rpbridge_irq_watch(irq, irq->unmasked ? irq->edges : 0);
	mutex_unlock(&irq->lock);
}

static int rpbridge_irq_request_resources(struct irq_data *data)
{
	struct rpbridge_irq *irq = irq_data_get_irq_chip_data(data);
	int ret = irq->gpio ? rpbridge_gpio_use_for_irq(irq->gpio, irq->pin, true) : -ENODEV;

	irq->requested = !ret;
	return ret;
}

static void rpbridge_irq_release_resources(struct irq_data *data)
{
	struct rpbridge_irq *irq = irq_data_get_irq_chip_data(data);

	if (irq->gpio)
		rpbridge_gpio_use_for_irq(irq->gpio, irq->pin, false);
	irq->requested = false;
}

static void rpbridge_irq_mask(struct irq_data *data)
{
	struct rpbridge_irq *irq = irq_data_get_irq_chip_data(data);

	irq->unmasked = false;
}

static void rpbridge_irq_unmask(struct irq_data *data)
{
	struct rpbridge_irq *irq = irq_data_get_irq_chip_data(data);

	irq->unmasked = true;
}

static int rpbridge_irq_set_type(struct irq_data *data, unsigned int type)
{
	struct rpbridge_irq *irq = irq_data_get_irq_chip_data(data);

	if (type & ~IRQ_TYPE_EDGE_BOTH)
		return -EINVAL;
	irq->edges = (type & IRQ_TYPE_EDGE_RISING ? RPBP_EDGE_RISING : 0) |
		     (type & IRQ_TYPE_EDGE_FALLING ? RPBP_EDGE_FALLING : 0);
	return 0;
}

static const struct irq_chip rpbridge_irq_chip = {
	.name = "rpbridge",
	.irq_bus_lock = rpbridge_irq_bus_lock,
	.irq_bus_sync_unlock = rpbridge_irq_bus_sync_unlock,
	.irq_request_resources = rpbridge_irq_request_resources,
	.irq_release_resources = rpbridge_irq_release_resources,
	.irq_mask = rpbridge_irq_mask,
	.irq_unmask = rpbridge_irq_unmask,
	.irq_set_type = rpbridge_irq_set_type,
};

static int rpbridge_irq_grow_pool(void)
{
	struct rpbridge_irq *irq = kzalloc(sizeof(*irq), GFP_KERNEL);
	int number = irq ? irq_alloc_desc_from(1, NUMA_NO_NODE) : -ENOMEM;

	if (number < 0) {
		kfree(irq);
		return number;
	}
	irq->number = number;
	mutex_init(&irq->lock);
	irq_set_chip_data(number, irq);
	irq_set_chip_and_handler(number, &rpbridge_irq_chip, handle_simple_irq);
	irq_set_nested_thread(number, true);
	irq_modify_status(number, IRQ_NOREQUEST, IRQ_NOPROBE);
	list_add(&irq->node, &rpbridge_irq_pool);
	return 0;
}

static bool rpbridge_irq_take_idle(struct rpbridge_gpio *gpio, u8 pin)
{
	struct rpbridge_irq *irq;

	list_for_each_entry(irq, &rpbridge_irq_pool, node) {
		/* One that is in use may be locked for the length of a command. */
		if (READ_ONCE(irq->gpio))
			continue;
		mutex_lock(&irq->lock);
		if (!irq->requested) {
			WRITE_ONCE(irq->gpio, gpio);
			irq->pin = pin;
			WRITE_ONCE(gpio->irqs[pin], irq);
		}
		mutex_unlock(&irq->lock);
		if (gpio->irqs[pin])
			return true;
	}
	return false;
}

int rpbridge_irq_of_line(struct gpio_chip *chip, unsigned int pin)
{
	struct rpbridge_gpio *gpio = gpiochip_get_data(chip);
	int ret = 0;

	mutex_lock(&rpbridge_irq_pool_lock);
	while (!ret && !gpio->irqs[pin] && !rpbridge_irq_take_idle(gpio, pin))
		ret = rpbridge_irq_grow_pool();
	mutex_unlock(&rpbridge_irq_pool_lock);
	return ret ?: gpio->irqs[pin]->number;
}

/* Handlers may use the bridge, so they cannot run in the work that reads its replies. */
static void rpbridge_irq_deliver(struct work_struct *work)
{
	struct rpbridge_gpio *gpio = container_of(work, struct rpbridge_gpio, delivery);

	while (kfifo_get(&gpio->edges, &gpio->delivering)) {
		handle_nested_irq(gpio->irqs[gpio->delivering.pin]->number);
		cond_resched();
	}
}

static void rpbridge_irq_event(void *data, const struct rpbp_event *event)
{
	struct rpbridge_edge edge = { .pin = event->pin, .rising = event->rising };
	struct rpbridge_gpio *gpio = data;

	if (event->kind != RPBP_EVENT_EDGE || edge.pin >= RPBP_MASK_PINS ||
	    !READ_ONCE(gpio->irqs[edge.pin]))
		return;
	if (!kfifo_put(&gpio->edges, edge))
		rpbridge_count_loss(gpio->client->bridge, RPBRIDGE_LOST_EDGES, 1);
	queue_work(rpbridge_wq, &gpio->delivery);
}

void rpbridge_irq_init(struct rpbridge_gpio *gpio)
{
	INIT_KFIFO(gpio->edges);
	INIT_WORK(&gpio->delivery, rpbridge_irq_deliver);
	rpbridge_listen(gpio->client, rpbridge_irq_event, gpio);
}

/* Returns the interrupts of a chip that has been removed to the pool. */
void rpbridge_irq_detach(struct rpbridge_gpio *gpio)
{
	struct rpbridge_irq *irq;
	unsigned int pin;

	rpbridge_listen(gpio->client, NULL, NULL);
	cancel_work_sync(&gpio->delivery);
	for (pin = 0; pin < RPBP_MASK_PINS; pin++) {
		irq = gpio->irqs[pin];
		if (!irq)
			continue;
		/* The consumer wakes, and its read gives ENODEV instead of this false edge. */
		if (READ_ONCE(irq->requested) && !RPBRIDGE_GPIOLIB_HOTPLUG)
			handle_nested_irq(irq->number);

		mutex_lock(&irq->lock);
		rpbridge_irq_watch(irq, 0);
		WRITE_ONCE(irq->gpio, NULL);
		mutex_unlock(&irq->lock);
	}
}

/* A requested interrupt pins the module, so by now there is none. */
void rpbridge_irq_exit(void)
{
	struct rpbridge_irq *irq, *next;

	list_for_each_entry_safe(irq, next, &rpbridge_irq_pool, node) {
		irq_free_desc(irq->number);
		kfree(irq);
	}
}
