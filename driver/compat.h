/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between kernels, from 6.1 on. The rest of the driver is written for the newest.
 *
 * Stable series backport API changes, so each RPBRIDGE_HAVE_* comes from a search of the
 * kernel's headers in Kbuild, not from its version.
 */
#ifndef RPBRIDGE_COMPAT_H
#define RPBRIDGE_COMPAT_H

#include <linux/device.h>
#include <linux/gpio.h>
#include <linux/gpio/driver.h>
#include <linux/kmemleak.h>
#include <linux/pwm.h>
#include <linux/slab.h>
#include <linux/spi/spi.h>

#ifndef RPBRIDGE_HAVE_SPI_ALLOC_HOST
#define devm_spi_alloc_host devm_spi_alloc_master
#endif

#ifndef RPBRIDGE_HAVE_SPI_GET_CHIPSELECT
#define spi_get_chipselect(spi, index) ((spi)->chip_select)
#endif

/* A callback whose result older kernels do not take: return rpbridge_X_result(error). */
#ifdef RPBRIDGE_HAVE_GPIO_SET_RESULT
#define rpbridge_gpio_set_t int
#else
#define rpbridge_gpio_set_t void
#endif
#define rpbridge_gpio_set_result(error) ((rpbridge_gpio_set_t)(error))

#ifdef RPBRIDGE_HAVE_PWM_GET_STATE_RESULT
#define rpbridge_pwm_get_t int
#else
#define rpbridge_pwm_get_t void
#endif
#define rpbridge_pwm_get_result(error) ((rpbridge_pwm_get_t)(error))

#ifdef RPBRIDGE_HAVE_PWM_OPS_OWNER
#define RPBRIDGE_PWM_OPS_OWNER .owner = THIS_MODULE,
#else
#define RPBRIDGE_PWM_OPS_OWNER
#endif

#ifndef RPBRIDGE_HAVE_PWMCHIP_ALLOC
static inline struct pwm_chip *devm_pwmchip_alloc(struct device *parent, unsigned int npwm,
						  size_t private_size)
{
	struct pwm_chip *chip = devm_kzalloc(parent, sizeof(*chip) + private_size, GFP_KERNEL);

	if (!chip)
		return ERR_PTR(-ENOMEM);
	chip->dev = parent;
	chip->npwm = npwm;
	return chip;
}

#define pwmchip_get_drvdata(chip) ((void *)((chip) + 1))
#endif

/*
 * The gpiolib that still has ARCH_NR_GPIOS never frees a chip that is removed while a line is
 * requested, and a few such unplugs would use up the machine's GPIO numbers. Number our chips
 * above that range.
 */
static inline int rpbridge_gpio_base(unsigned int ngpio)
{
#ifdef ARCH_NR_GPIOS
	static atomic_t used;

	return ARCH_NR_GPIOS + atomic_fetch_add(ngpio, &used);
#else
	return -1;
#endif
}

/*
 * Whether gpiolib is ready for chips that vanish. An older one does not wake those who poll a line
 * for events, and goes on reading the line names of a removed chip that is still in use.
 */
#define RPBRIDGE_GPIOLIB_HOTPLUG __is_defined(RPBRIDGE_HAVE_GPIO_DEVICE_PUT)

static inline void rpbridge_gpio_free_names(void *names)
{
	if (RPBRIDGE_GPIOLIB_HOTPLUG)
		kfree(names);
	else
		kmemleak_not_leak(names);
}

#endif
