//! The ids and interfaces by which an RPBridge is recognised on USB.

/// The vendor and product id of both boards.
pub const ID: (u16, u16) = (0x0545, 0x0101);
/// The id of early firmware builds.
pub const EARLY_ID: (u16, u16) = (0x1209, 0xfffe);
/// The id of the ROM loader that `REBOOT_BOOTSEL` enters.
pub const ROM_LOADER_ID: (u16, u16) = (0x2e8a, 0x000f);
/// The class of both the RPBP and the CAN interface.
pub const VENDOR_CLASS: u8 = 0xff;
/// The documented subclass of the RPBP interface. The firmware sends 0.
pub const RPBP_SUBCLASS: u8 = 0x52;
/// The documented subclass of the CAN interface. The firmware sends 0.
pub const CAN_SUBCLASS: u8 = 0x43;
/// The string of the RPBP interface.
pub const RPBP_INTERFACE_NAME: &str = "RPBridge RPBP transport";
/// The string of the CAN interface.
pub const CAN_INTERFACE_NAME: &str = "RPBridge CAN (gs_usb)";
/// The size of a bulk packet.
pub const PACKET_LEN: usize = 64;

/// The descriptor fields that decide whether an interface carries RPBP.
#[derive(Clone, Copy, Debug)]
pub struct Interface<'a> {
    /// `bInterfaceNumber`.
    pub number: u8,
    /// `bInterfaceClass`.
    pub class: u8,
    /// `bInterfaceSubClass`.
    pub subclass: u8,
    /// The `iInterface` string, empty if there is none.
    pub name: &'a [u8],
}

/// Picks the RPBP interface: by subclass, else by name, else the first vendor interface that is
/// not known to be CAN.
pub fn pick_interface<'a>(interfaces: impl Iterator<Item = Interface<'a>>) -> Option<u8> {
    interfaces
        .filter(|i| i.class == VENDOR_CLASS)
        .filter(|i| i.subclass != CAN_SUBCLASS && i.name != CAN_INTERFACE_NAME.as_bytes())
        .min_by_key(|i| {
            let named = i.name == RPBP_INTERFACE_NAME.as_bytes();
            (i.subclass != RPBP_SUBCLASS, !named, i.number)
        })
        .map(|i| i.number)
}
