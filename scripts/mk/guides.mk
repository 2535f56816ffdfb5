TESTS += test-guides

GUIDES := README.md $(addprefix docs/,cli.md nodes.md sharing.md guide-shell.md guide-python.md guide-remote.md)

.PHONY: demo test-guides
demo: binary
	@scripts/demo.sh $(RPBRIDGE)

test-guides: binary
	RPBRIDGE=$(RPBRIDGE) tests/guides/run.py $(GUIDES)
	scripts/demo.sh $(RPBRIDGE) >/dev/null
