//! The decoders of CHPP, nRF RPC and SmartDeviceLink.

mod chpp;
mod nrf_rpc;
mod sdl;

use serde_json::Value;

use crate::decoder::{Fields, Found, Protocol, format_fields};

pub const CHPP: Protocol = Protocol {
    name: "chpp",
    decoder: || Box::<chpp::Chpp>::default(),
};
pub const NRF_RPC: Protocol = Protocol {
    name: "nrf-rpc",
    decoder: || Box::<nrf_rpc::NrfRpc>::default(),
};
pub const SDL: Protocol = Protocol {
    name: "sdl",
    decoder: || Box::<sdl::Sdl>::default(),
};

/// Builds a frame of type `kind` from the fields of these objects, omitting null ones.
fn frame(kind: &str, objects: [Value; 2]) -> Found {
    let mut fields = Fields::from_iter([("type".to_owned(), kind.into())]);
    for object in objects {
        if let Value::Object(object) = object {
            fields.extend(object.into_iter().filter(|(_, value)| !value.is_null()));
        }
    }
    Found::Frame {
        text: format!("{kind}{}", format_fields(fields.iter().skip(1))),
        fields,
    }
}

fn data(bytes: &[u8]) -> Option<String> {
    match bytes {
        [] => None,
        _ => Some(hex::encode(bytes)),
    }
}

/// Handles an incomplete frame. At the end of the input it may have a damaged length and valid
/// frames behind it, so only its first byte is marked as damage.
fn unfinished(last: bool) -> Option<(usize, Found)> {
    if !last {
        return None;
    }
    Some((1, Found::Damage("frame cut short".to_owned())))
}
