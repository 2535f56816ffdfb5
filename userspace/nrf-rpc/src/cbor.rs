//! Converts arguments and results between CBOR and JSON.
//!
//! A payload is a sequence of CBOR items that ends in a null. An item that JSON cannot express
//! becomes an object with one key:
//!
//! | CBOR | JSON |
//! |---|---|
//! | byte string | `{"$bytes": "c0ffee"}` |
//! | tagged item | `{"$tag": [1, ITEM]}` |
//! | map with a key that is not text, starts with `$` or is repeated | `{"$map": [[KEY, ITEM]]}` |
//! | NaN, infinity | `{"$float": "NaN"}`, `"inf"`, `"-inf"` |
//! | integer below -2^63 | `{"$int": "-18446744073709551616"}` |

use ciborium::Value as Cbor;
use serde_json::{Map, Value as Json, json};

/// How deep arrays, maps and tags may nest.
pub const MAX_DEPTH: usize = 32;
const NULL: u8 = 0xf6;

/// Why JSON cannot be converted to CBOR.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A key that starts with `$` is unknown, is not the object's only key, or has the wrong value.
    #[error(
        r#"bad {0:?}: write {{"$bytes":"c0ffee"}}, {{"$tag":[1,ITEM]}}, {{"$map":[[KEY,ITEM]]}}, {{"$float":"NaN"}} or {{"$int":"-1"}}"#
    )]
    Special(String),
    /// The values are nested deeper than [`MAX_DEPTH`].
    #[error("values nest at most {MAX_DEPTH} deep")]
    TooDeep,
}

/// Encodes `values` as a payload.
///
/// # Errors
///
/// Fails if a `$` key is malformed or the values are nested too deeply.
pub fn encode(values: &[Json]) -> Result<Vec<u8>, Error> {
    let mut out = Vec::new();
    for value in values {
        // Writing to a vector can fail only on the recursion limit, which `MAX_DEPTH` rules out.
        ciborium::into_writer(&to_cbor(value, MAX_DEPTH)?, &mut out).map_err(|_| Error::TooDeep)?;
    }
    out.push(NULL);
    Ok(out)
}

/// Decodes the values in a payload. Returns `None` if it is raw bytes.
pub fn decode(payload: &[u8]) -> Option<Vec<Json>> {
    let mut rest = payload.strip_suffix(&[NULL])?;
    let mut values = Vec::new();
    while !rest.is_empty() {
        let item = ciborium::de::from_reader_with_recursion_limit(&mut rest, MAX_DEPTH).ok()?;
        values.push(to_json(item)?);
    }
    Some(values)
}

fn to_cbor(value: &Json, depth: usize) -> Result<Cbor, Error> {
    let inner = |value: &Json| to_cbor(value, depth.checked_sub(1).ok_or(Error::TooDeep)?);
    Ok(match value {
        Json::Null => Cbor::Null,
        Json::Bool(truth) => Cbor::Bool(*truth),
        Json::String(text) => Cbor::Text(text.clone()),
        Json::Number(number) => match (number.as_u64(), number.as_i64()) {
            (Some(unsigned), _) => unsigned.into(),
            (_, Some(signed)) => signed.into(),
            _ => Cbor::Float(number.as_f64().unwrap_or(f64::NAN)),
        },
        Json::Array(items) => Cbor::Array(items.iter().map(inner).collect::<Result<_, _>>()?),
        Json::Object(map) => match map.iter().find(|(key, _)| key.starts_with('$')) {
            Some((key, value)) => match special(key, value, &inner) {
                Some(item) if map.len() == 1 => item?,
                _ => return Err(Error::Special(key.clone())),
            },
            None => {
                let entries = map
                    .iter()
                    .map(|(key, value)| Ok((key[..].into(), inner(value)?)));
                Cbor::Map(entries.collect::<Result<_, _>>()?)
            }
        },
    })
}

fn special(
    key: &str,
    value: &Json,
    inner: &dyn Fn(&Json) -> Result<Cbor, Error>,
) -> Option<Result<Cbor, Error>> {
    fn pair(value: &Json) -> Option<&[Json; 2]> {
        value.as_array()?[..].try_into().ok()
    }
    Some(match key {
        "$bytes" => Ok(Cbor::Bytes(hex::decode(value.as_str()?).ok()?)),
        "$float" => Ok(Cbor::Float(value.as_str()?.parse().ok()?)),
        "$int" => Ok(Cbor::Integer(
            value.as_str()?.parse::<i128>().ok()?.try_into().ok()?,
        )),
        "$tag" => {
            let [tag, item] = pair(value)?;
            let tag = tag.as_u64()?;
            inner(item).map(|item| Cbor::Tag(tag, Box::new(item)))
        }
        "$map" => {
            let pairs: Vec<_> = value.as_array()?.iter().map(pair).collect::<Option<_>>()?;
            let entries = pairs
                .into_iter()
                .map(|[key, item]| Ok((inner(key)?, inner(item)?)));
            entries.collect::<Result<_, _>>().map(Cbor::Map)
        }
        _ => return None,
    })
}

fn to_json(item: Cbor) -> Option<Json> {
    Some(match item {
        Cbor::Null => Json::Null,
        Cbor::Bool(truth) => truth.into(),
        Cbor::Text(text) => text.into(),
        Cbor::Bytes(bytes) => json!({"$bytes": hex::encode(bytes)}),
        Cbor::Float(float) if float.is_finite() => float.into(),
        Cbor::Float(float) => json!({"$float": float.to_string()}),
        Cbor::Integer(integer) => match serde_json::Number::from_i128(integer.into()) {
            Some(number) => Json::Number(number),
            None => json!({"$int": i128::from(integer).to_string()}),
        },
        Cbor::Tag(tag, item) => json!({"$tag": [tag, to_json(*item)?]}),
        Cbor::Array(items) => items.into_iter().map(to_json).collect::<Option<_>>()?,
        Cbor::Map(entries) => {
            let entries = entries
                .into_iter()
                .map(|(key, item)| Some((to_json(key)?, to_json(item)?)));
            let entries: Vec<_> = entries.collect::<Option<_>>()?;
            let mut keys = std::collections::HashSet::new();
            let mut plain = |key: &Json| {
                key.as_str()
                    .is_some_and(|key| !key.starts_with('$') && keys.insert(key.to_owned()))
            };
            if entries.iter().all(|(key, _)| plain(key)) {
                let named = |(key, item): (Json, _)| Some((key.as_str()?.to_owned(), item));
                entries
                    .into_iter()
                    .map(named)
                    .collect::<Option<Map<_, _>>>()?
                    .into()
            } else {
                let pairs = entries
                    .into_iter()
                    .map(|(key, item)| Json::Array(vec![key, item]));
                Map::from_iter([("$map".to_owned(), pairs.collect())]).into()
            }
        }
        _ => return None,
    })
}
