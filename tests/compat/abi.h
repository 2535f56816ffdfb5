/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* The macros of the C listings in released/. Each fails to compile if the header has broken it. */

#define SAME_TYPE(a, b) __builtin_types_compatible_p(__typeof__(a), __typeof__(b))

#define CONSTANT(name, value) _Static_assert((name) == (value), #name " has changed")

#define ENUM(name) _Static_assert(sizeof(enum name) == sizeof(int), #name " has changed size")

/* A copy of the released struct stands in for numbers, so that this holds on every architecture. */
#define STRUCT(name, ...)                                                                \
	struct released_##name { __VA_ARGS__ };                                          \
	_Static_assert(sizeof(struct name) == sizeof(struct released_##name) &&          \
		       _Alignof(struct name) == _Alignof(struct released_##name),        \
		       #name " has changed size")

#define MEMBER(name, member)                                                                     \
	_Static_assert(offsetof(struct name, member) == offsetof(struct released_##name, member) && \
		       SAME_TYPE(&((struct name *)0)->member,                                    \
				 &((struct released_##name *)0)->member),                        \
		       #name "." #member " has moved or changed type")

#define FUNCTION(name, result, parameters) \
	_Static_assert(SAME_TYPE(name, result parameters), #name " has changed type")
