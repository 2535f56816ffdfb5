// SPDX-License-Identifier: MIT OR Apache-2.0
/* Lists the bridges that are present, with the buses and pins of each. */
#include <stdio.h>

#include <rpbridge.h>

static void print_units(struct rpbridge *bridge, const char *name, enum rpbridge_class which)
{
	uint8_t numbers[256];
	size_t count;

	if (rpbridge_get_units(bridge, which, numbers, sizeof(numbers), &count))
		return;
	printf("  %s:", name);
	for (size_t i = 0; i < count; i++)
		printf(" %d", numbers[i]);
	printf("\n");
}

int main(void)
{
	struct rpbridge_list *list;

	if (rpbridge_list_new(&list)) {
		fprintf(stderr, "%s\n", rpbridge_last_error());
		return 1;
	}
	for (size_t i = 0; i < rpbridge_list_len(list); i++) {
		const char *port = rpbridge_list_usb_port(list, i);
		struct rpbridge *bridge;

		printf("%s through %s, USB port %s\n", rpbridge_list_serial(list, i),
		       rpbridge_list_route(list, i), *port ? port : "none");
		if (rpbridge_open(rpbridge_list_device(list, i), &bridge)) {
			printf("  %s\n", rpbridge_last_error());
			continue;
		}
		printf("  board: %s\n", rpbridge_board(bridge));
		print_units(bridge, "I2C buses", RPBRIDGE_I2C_BUSES);
		print_units(bridge, "SPI buses", RPBRIDGE_SPI_BUSES);
		print_units(bridge, "GPIO pins", RPBRIDGE_GPIO_PINS);
		rpbridge_close(bridge);
	}
	rpbridge_list_free(list);
	return 0;
}
