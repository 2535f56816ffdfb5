//! SYS: identity, self-test and reboots.

use rpbridge_protocol::command::values::{LedMode, SELFTESTS};
use rpbridge_protocol::{Encode, Reply, Request, Status};

use super::{Job, Outcome, Reboot, require};
use crate::{Behaviour, capabilities};

/// The firmware builds the capability map in a buffer of this size.
const MAP_BUFFER: usize = 2048;

pub(super) fn run(job: &mut Job<'_>, request: Request<'_>) -> Outcome {
    match request {
        Request::GetCapabilities => {
            let map = job.capabilities;
            let fits = map.len() <= MAP_BUFFER || job.options.behaviour == Behaviour::Spec;
            require(fits, Status::EMSGSIZE)?;
            job.reply(Reply::Cbor { map })
        }
        Request::GetIdentity => job.reply(Reply::Cbor {
            map: &capabilities::identity(job.options).to_bytes(),
        }),
        Request::Echo { data } => job.reply(Reply::Bytes { data }),
        Request::Uptime => job.reply(Reply::Uptime { us: job.uptime }),
        Request::GetVbus => job.reply(Reply::Vbus { mv: 5000 }),
        Request::SetLed {
            r,
            g,
            b,
            mode,
            brightness,
        } => {
            LedMode::from_wire(mode).ok_or(Status::EINVAL)?;
            job.record.outputs.status_led = [r, g, b, mode, brightness.min(100)];
            Ok(())
        }
        Request::Selftest { mask } => {
            let passed = mask & ((1 << SELFTESTS.len()) - 1) & !job.options.failing_selftests;
            job.reply(Reply::Selftest {
                passed,
                count: 0,
                records: &[],
            })
        }
        Request::Reset { delay_ms } => {
            let delay = u64::from(delay_ms.min(200)) * 1000;
            job.effects.reboot = Some(Reboot {
                delay,
                into_loader: false,
            });
            Ok(())
        }
        Request::RebootBootsel => {
            job.effects.reboot = Some(Reboot {
                delay: 50_000,
                into_loader: true,
            });
            Ok(())
        }
        _ => Err(Status::ENOENT),
    }
}
