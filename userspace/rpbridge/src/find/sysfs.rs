//! The bridges on USB, as sysfs shows them. This needs no permission and disturbs no device.

use std::fs;
use std::path::{Path, PathBuf};

use rpbridge_protocol::status::Printable;
use rpbridge_protocol::usb;

/// A bridge on USB, or a chip in the ROM loader that bridges have.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UsbDevice {
    /// The port, such as `1-2.3`.
    pub port: String,
    /// The bus number.
    pub bus: u8,
    /// The address on the bus. It changes with each plug-in.
    pub address: u8,
    /// The serial string, safe to print.
    pub serial: String,
    /// Whether it is waiting for a firmware image.
    pub rom_loader: bool,
    /// The number of the RPBP interface, once the device is configured.
    pub interface: Option<u8>,
    /// The driver bound to that interface. `usbfs` stands for a program that uses libusb.
    pub driver: Option<String>,
    /// The kernel module's node, if the module is bound.
    pub node: Option<PathBuf>,
}

impl UsbDevice {
    /// The file that libusb opens.
    pub fn usbfs_node(&self) -> PathBuf {
        format!("/dev/bus/usb/{:03}/{:03}", self.bus, self.address).into()
    }
}

/// The bridges on USB, by port.
pub fn usb_devices() -> Vec<UsbDevice> {
    let mut devices: Vec<_> = children(Path::new("/sys/bus/usb/devices"))
        .filter_map(|dir| read_device(&dir))
        .collect();
    devices.sort_by(|a, b| a.port.cmp(&b.port));
    devices
}

fn read_device(dir: &Path) -> Option<UsbDevice> {
    let id = (hex(dir, "idVendor")?, hex(dir, "idProduct")?);
    if ![usb::ID, usb::EARLY_ID, usb::ROM_LOADER_ID].contains(&id) {
        return None;
    }
    let interface = rpbp_interface(dir);
    let interface_dir = interface.as_ref().map(|found| found.1.as_path());
    let driver = interface_dir.and_then(|dir| fs::read_link(dir.join("driver")).ok());
    Some(UsbDevice {
        port: name(dir),
        bus: attribute(dir, "busnum").parse().ok()?,
        address: attribute(dir, "devnum").parse().ok()?,
        serial: attribute(dir, "serial"),
        rom_loader: id == usb::ROM_LOADER_ID,
        driver: driver.as_deref().map(name),
        node: interface_dir.and_then(module_node),
        interface: interface.map(|found| found.0),
    })
}

fn rpbp_interface(device: &Path) -> Option<(u8, PathBuf)> {
    let byte = |dir: &Path, name| u8::try_from(hex(dir, name)?).ok();
    let interfaces: Vec<_> = children(device)
        .filter_map(|dir| {
            let codes = ["bInterfaceNumber", "bInterfaceClass", "bInterfaceSubClass"];
            let [number, class, subclass] = codes.map(|name| byte(&dir, name));
            Some((
                [number?, class?, subclass?],
                attribute(&dir, "interface"),
                dir,
            ))
        })
        .collect();
    let picked = usb::pick_interface(interfaces.iter().map(|(codes, name, _)| usb::Interface {
        number: codes[0],
        class: codes[1],
        subclass: codes[2],
        name: name.as_bytes(),
    }))?;
    let found = interfaces
        .into_iter()
        .find(|interface| interface.0[0] == picked)?;
    Some((picked, found.2))
}

/// The node's directory is `CLASS/rpbridgeN` below the interface's.
fn module_node(interface: &Path) -> Option<PathBuf> {
    let classes = children(interface).filter(|dir| !dir.is_symlink());
    let mut names = classes
        .flat_map(|class| children(&class))
        .map(|dir| name(&dir));
    let node = names.find(|name| {
        name.strip_prefix("rpbridge")
            .is_some_and(|n| n.parse::<u32>().is_ok())
    });
    node.map(|name| Path::new("/dev").join(name))
}

pub(super) fn children(dir: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(dir)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
}

pub(super) fn name(path: &Path) -> String {
    Printable(path.file_name().unwrap_or_default().as_encoded_bytes()).to_string()
}

fn attribute(dir: &Path, name: &str) -> String {
    Printable(fs::read(dir.join(name)).unwrap_or_default().trim_ascii()).to_string()
}

fn hex(dir: &Path, name: &str) -> Option<u16> {
    u16::from_str_radix(&attribute(dir, name), 16).ok()
}
