DEB_DIR = $(BUILD_DIR)/deb

.PHONY: deb deb-tools
deb-tools:
	scripts/setup.sh scripts/packages/optional/deb.txt

# debhelper works on a copy of debian/, because it cleans the whole tree that it finds itself in.
deb: deb-tools installable
	rm -rf $(DEB_DIR)
	mkdir -p $(DEB_DIR)/work
	cp -r debian $(DEB_DIR)/work
	cd $(DEB_DIR)/work && SOURCE=$(CURDIR) dpkg-buildpackage --build=binary --no-sign
	rm -r $(DEB_DIR)/work
	lintian --fail-on error $(DEB_DIR)/*.changes
