//! Decides which lines may be pipelined.

use rpbridge::ops::spi::ChipSelect;
use rpbridge::protocol::PinSet;

/// Whether a verb sends all its commands when it is first polled. If so, the next line's commands
/// can follow at once and still run after them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlap {
    Never,
    Always,
    /// It does if these pins are already outputs.
    Driving(PinSet),
    /// It does if these pins are already configured.
    Reading(PinSet),
    /// It does if the SPI bus already has this chip's settings.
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

/// What consecutive lines have revealed about the pins and the SPI bus. It is reset whenever the
/// client pauses, because another client may then change them.
#[derive(Debug, Default)]
pub(super) struct KnownState {
    outputs: PinSet,
    configured: PinSet,
    chip: Option<(u8, ChipSelect)>,
}

impl KnownState {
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
