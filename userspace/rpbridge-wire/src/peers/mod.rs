//! The decoders of CHPP, nRF RPC and SmartDeviceLink.

mod chpp;
mod nrf_rpc;
mod sdl;

use serde_json::Value;

use crate::decoder::{Fields, Found, Protocol, words};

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

/// A frame of type `kind` with the fields of these objects, less the null ones.
fn frame(kind: &str, objects: [Value; 2]) -> Found {
    let mut fields = Fields::from_iter([("type".to_owned(), kind.into())]);
    for object in objects {
        if let Value::Object(object) = object {
            fields.extend(object.into_iter().filter(|(_, value)| !value.is_null()));
        }
    }
    Found::Frame {
        text: format!("{kind}{}", words(fields.iter().skip(1))),
        fields,
    }
}

fn data(bytes: &[u8]) -> Option<String> {
    (!bytes.is_empty()).then(|| hex::encode(bytes))
}

/// At the end of the input, a frame that lacks its end may be a damaged length, with sound frames
/// behind it. So only its first byte is given up.
fn unfinished(last: bool) -> Option<(usize, Found)> {
    last.then(|| (1, Found::Damage("frame cut short".to_owned())))
}
