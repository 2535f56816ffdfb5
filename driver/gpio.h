/* SPDX-License-Identifier: GPL-2.0 */
/* What the GPIO chip and its interrupts share. */
#ifndef RPBRIDGE_GPIO_H
#define RPBRIDGE_GPIO_H

#include <linux/gpio/driver.h>
#include <linux/kfifo.h>

#include "rpbridge.h"

#define RPBRIDGE_QUEUED_EDGES 4096

struct rpbridge_edge {
	u8 pin;
	bool rising;
};

struct rpbridge_gpio {
	struct gpio_chip chip;
	struct rpbridge_client *client;
	char names[RPBP_MASK_PINS][sizeof("GP255")];
	u64 pins;			/* that the device lists */

	struct mutex lock;		/* guards the members down to pull */
	u64 configured;			/* as far as we know; the device cannot tell */
	u64 outputs;
	u64 pinning;			/* requested lines: each holds a module reference */
	bool removed;
	u8 pull[RPBP_MASK_PINS];

	/* Lines that we hold ourselves, because another subsystem has claimed their pins. */
	struct gpio_desc *taken[RPBP_MASK_PINS];
	struct task_struct *taker;

	struct rpbridge_irq *irqs[RPBP_MASK_PINS];
	/* Filled under the bridge's lock, and emptied by the delivery work alone. */
	DECLARE_KFIFO(edges, struct rpbridge_edge, RPBRIDGE_QUEUED_EDGES);
	struct work_struct delivery;
	struct rpbridge_edge delivering;
};

int rpbridge_gpio_use_for_irq(struct rpbridge_gpio *gpio, u8 pin, bool use);

void rpbridge_irq_init(struct rpbridge_gpio *gpio);
int rpbridge_irq_of_line(struct gpio_chip *chip, unsigned int pin);
void rpbridge_irq_detach(struct rpbridge_gpio *gpio);

#endif
