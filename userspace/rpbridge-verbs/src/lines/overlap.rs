//! Which lines may be under way together.

use rpbridge::ops::spi::ChipSelect;
use rpbridge::protocol::PinSet;

/// Whether a verb sends all its commands when it is first polled. If so, the next line's commands
/// can follow at once and still run after them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlap {
    Never,
    Always,
    /// If these pins are outputs already.
    Driving(PinSet),
    /// If these pins are configured already.
    Reading(PinSet),
    /// If the SPI bus has this chip's settings already.
    OnChip((u8, ChipSelect)),
}

impl Overlap {
    pub(crate) fn only_if(one_command: bool) -> Self {
        if one_command {
            Self::Always
        } else {
            Self::Never
        }
    }
}

/// What the lines of one burst have shown of the pins. It is forgotten at each pause, in which
/// another client may change them.
#[derive(Debug, Default)]
pub(super) struct KnownPins {
    outputs: PinSet,
    configured: PinSet,
    chip: Option<(u8, ChipSelect)>,
}

impl KnownPins {
    pub(super) fn allow(&self, overlap: Overlap) -> bool {
        match overlap {
            Overlap::Never => false,
            Overlap::Always => true,
            Overlap::Driving(pins) => self.outputs | pins == self.outputs,
            Overlap::Reading(pins) => self.configured | pins == self.configured,
            Overlap::OnChip(chip) => self.chip == Some(chip),
        }
    }

    pub(super) fn learn(&mut self, overlap: Overlap, succeeded: bool) {
        match (overlap, succeeded) {
            (Overlap::Always, _) => {}
            (Overlap::Driving(pins), true) => {
                self.outputs |= pins;
                self.configured |= pins;
            }
            (Overlap::Reading(pins), true) => self.configured |= pins,
            (Overlap::OnChip(chip), true) => self.chip = Some(chip),
            _ => *self = Self::default(),
        }
    }
}
