//! Simulated devices, one for each protocol.

mod chpp;
mod nrf_rpc;
mod sdl;

use crate::adapter::Adapter;
use crate::{Protocol, Spec};

pub(crate) fn for_spec(spec: &Spec) -> Result<Box<dyn Adapter>, String> {
    Ok(match spec.protocol {
        Protocol::Chpp => Box::new(chpp::Chip::new(spec)?),
        Protocol::NrfRpc => Box::new(nrf_rpc::Core::new(spec)?),
        Protocol::Sdl => Box::new(sdl::HeadUnit::new(spec)?),
    })
}
