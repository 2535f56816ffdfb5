#!/bin/sh
# Builds a minimal Debian from this machine's package sources, and prints the folder in the cache
# that holds its root.img, vmlinuz and initrd.img. It has what our packages depend on, and no Rust.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=scripts/debian.sh
. "$here/../../scripts/debian.sh"

folder=$cache/system/$(cksum <"$0" | cut -d ' ' -f 1)
packages="systemd-sysv udev kmod dbus libpam-systemd login acl man-db
    linux-image-amd64 linux-headers-amd64 dkms libusb-1.0-0 pkgconf libc6-dev
    i2c-tools gpiod socat modemmanager"

# Runs in the new system.
# shellcheck disable=SC2016 # expanded there
configure='set -e
echo minimal >/etc/hostname
cat >>/etc/fstab <<END
repo /mnt/repo 9p trans=virtio,msize=512000,ro,x-mount.mkdir
out /mnt/out 9p trans=virtio,msize=512000,x-mount.mkdir
END
cat >/etc/systemd/system/scenario.service <<END
[Unit]
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
ExecStart=/mnt/repo/tests/system/guest.sh
StandardOutput=append:/mnt/out/verdicts
[Install]
WantedBy=multi-user.target
END
systemctl enable scenario.service
systemctl disable ModemManager.service
systemctl mask getty-static.service serial-getty@ttyS0.service getty@tty1.service timers.target
# A failed boot ends the run, instead of waiting for a password.
mkdir /etc/systemd/system/emergency.service.d
printf "%s\n" "[Service]" ExecStart= "ExecStart=/bin/systemctl poweroff -ff" \
    >/etc/systemd/system/emergency.service.d/end.conf
# If the mounts load 9p themselves, one can come before its transport has found the device.
printf "%s\n" virtio_pci virtio_blk ext4 crc32c_generic 9p 9pnet_virtio >>/etc/initramfs-tools/modules
echo MODULES=list >/etc/initramfs-tools/conf.d/small
update-initramfs -u
for user in member seated stranger; do useradd --create-home $user; done'

build() {
    use_architecture amd64
    # shellcheck disable=SC2086,SC2016 # one word for each option; apt expands the fields
    apt-get $apt_options indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' \
        'Origin: Debian' 'Created-By: Packages' 'Component: main' | sort -u >"$folder/sources.list"
    # shellcheck source=/dev/null disable=SC2016 # the hook's own shell expands these
    CONFIGURE=$configure mmdebstrap --variant=apt --architectures=amd64 --include="$(echo "$packages" | xargs)" \
        --customize-hook='chroot "$1" sh -c "$CONFIGURE"' \
        "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$folder/root.tar" "$folder/sources.list"
    cd "$folder"
    PATH=$PATH:/sbin fakeroot sh -ec '
        mkdir root
        tar -xf root.tar -C root
        mkfs.ext4 -q -d root root.img 3G'
    cp root/boot/vmlinuz-* vmlinuz
    cp root/boot/initrd.img-* initrd.img
    rm -rf root root.tar
}

once "$folder" build
echo "$folder"
