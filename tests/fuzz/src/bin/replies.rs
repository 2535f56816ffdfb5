//! Whatever is read as a request, reply, error, edge or tick means the same when it is written and
//! read again, in the binary and the CBOR form.

#![no_main]

use rpbridge_protocol::command::{
    COMMANDS, CborRequest, CborResponse, Rates, ReplyShape, request_from_cbor,
};
use rpbridge_protocol::status::Printable;
use rpbridge_protocol::{Command, Edge, Encode, ErrorFrame, Flags, Reply, Request, Response, Tick};

fn check_request(request: Request<'_>, result: &[u8]) {
    let binary = request.to_bytes();
    assert_eq!(Request::decode(&binary), Ok(request));
    let (command, args) = Command::split(&binary).unwrap();
    let mut converted = Vec::new();
    request_from_cbor(&CborRequest { command, args }.to_bytes(), &mut converted).unwrap();
    assert_eq!(converted, binary);
    request.work_us(Rates::ASSUMED);
    if let Some(reply @ Reply::Transfer { .. }) = request.decode_reply(result) {
        assert_eq!(reply.encoded_len(), request.max_result_len());
    }
}

fn check_response(response: Response<&[u8]>) {
    assert_eq!(
        Response::decode(Flags::NONE, &response.to_bytes()),
        Some(response)
    );
    // Only for a result that is a map does the envelope depend on what the result holds.
    let shape = response.command.info().map(|info| info.result);
    if shape != Some(ReplyShape::Cbor) {
        let cbor = CborResponse(response).to_bytes();
        assert_eq!(Response::decode(Flags::CBOR, &cbor), Some(response));
    }
    for info in COMMANDS {
        if let Some(reply) = Reply::decode(info.result, response.result) {
            assert_eq!(Reply::decode(info.result, &reply.to_bytes()), Some(reply));
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut converted = Vec::new();
    _ = request_from_cbor(data, &mut converted);
    let (first, second) = data.split_at(data.len() / 2);
    for (payload, result) in [(data, &[][..]), (first, second), (&converted, data)] {
        if let Ok(request) = Request::decode(payload) {
            check_request(request, result);
        }
    }
    for flags in [Flags::NONE, Flags::CBOR] {
        Response::decode(flags, data).inspect(|&response| check_response(response));
    }
    if let Some(error) = ErrorFrame::decode(data) {
        let shown = Printable(error.reason).to_string();
        assert!(!shown.contains(char::is_control), "{shown:?}");
        assert!(error.reason.len() > 255 || data.starts_with(&error.to_bytes()));
    }
    if let Some(edge) = Edge::decode(data) {
        assert_eq!(Edge::decode(&edge.to_bytes()), Some(edge));
    }
    if let Some(tick) = Tick::decode(data) {
        assert_eq!(tick.to_bytes(), data);
        let present = (tick.data.len() / 2).min(tick.mask.count_ones() as usize);
        assert_eq!(tick.samples().count(), present);
    }
});
