//! The codecs of CHPP, nRF RPC and SmartDeviceLink, each beside the work that no codec can avoid.

use std::hint::black_box;
use std::time::Duration;

use super::RunLength;
use super::throughput::random_bytes;
use crate::row::Row;
use crate::timing::interleaved_medians;
use crate::{Result, ensure};

const TOTAL: usize = 1 << 20;
/// As the daemon reads a link.
const READ_LEN: usize = 64 << 10;

/// Takes bytes, and passes on each piece that it makes of them.
type Work = fn(&[u8], &mut dyn FnMut(&[u8]));

/// What is timed. `decode` takes what `encode` gives.
struct Codec {
    name: &'static str,
    encode: Work,
    decode: Work,
    baseline: (&'static str, fn(&[u8])),
}

const CHPP: Codec = Codec {
    name: "CHPP, 1 KiB packets",
    encode: |data, out| {
        for payload in data.chunks(1024) {
            out(&chpp::packet::Packet {
                payload,
                ..Default::default()
            }
            .encode());
        }
    },
    decode: |mut stream, out| {
        while let chpp::packet::Scan::Packet(packet) = chpp::packet::scan(stream) {
            out(packet.payload);
            stream = &stream[packet.wire_len()..];
        }
    },
    baseline: ("its CRC alone", |data| {
        data.chunks(1024)
            .for_each(|part| _ = black_box(crc32fast::hash(part)));
    }),
};

const NRF_RPC: Codec = Codec {
    name: "nRF RPC, 1 KiB frames",
    encode: |data, out| {
        for packet in data.chunks(1024) {
            let field = nrf_rpc::frame::checksum(packet);
            out(&nrf_rpc::frame::Frame { packet, field }.encode());
        }
    },
    decode: |stream, out| {
        let mut deframer = nrf_rpc::frame::Deframer::default();
        for mut input in stream.chunks(READ_LEN) {
            while let Some(found) = deframer.next(&mut input) {
                found
                    .iter()
                    .filter(|frame| frame.is_sound(false))
                    .for_each(|frame| out(frame.packet));
            }
        }
    },
    baseline: ("its CRC alone", |data| {
        data.chunks(1024)
            .for_each(|part| _ = black_box(nrf_rpc::frame::checksum(part)));
    }),
};

const SDL: Codec = Codec {
    name: "SDL, 1 MiB in 1500-byte frames",
    encode: |data, out| {
        use sdl::frame::{Header, Kind};

        let header = |kind| Header {
            version: 5,
            flag: false,
            kind,
            service: sdl::Service::Video,
            session: sdl::SessionId(1),
            message_id: 1,
        };
        let count = data.len().div_ceil(1500);
        let sizes = [data.len(), count].map(|size| (size as u32).to_be_bytes());
        out(&header(Kind::First).encode(sizes.as_flattened()));
        for (index, part) in data.chunks(1500).enumerate() {
            let number = if index + 1 == count {
                0
            } else {
                index % 255 + 1
            };
            out(&header(Kind::Consecutive(number as u8)).encode(part));
        }
    },
    decode: |stream, out| {
        let mut receiver = sdl::Receiver::new(1500, Duration::from_secs(10));
        stream
            .chunks(READ_LEN)
            .for_each(|input| receiver.handle_input(Duration::ZERO, input));
        while let Some(Ok(message)) = receiver.poll() {
            out(&message.payload);
        }
    },
    baseline: ("one copy", |data| _ = black_box(data.to_vec())),
};

fn measure(codec: &Codec, length: RunLength) -> Result<[Row; 2]> {
    let (data, mut stream, mut decoded) = (random_bytes(TOTAL), Vec::new(), Vec::new());
    (codec.encode)(&data, &mut |frame| stream.extend_from_slice(frame));
    (codec.decode)(&stream, &mut |payload| decoded.extend_from_slice(payload));
    ensure!(
        decoded == data,
        "{}: the data came back changed",
        codec.name
    );

    let run = |work: Work, input: &[u8], expected: usize| {
        let mut count = 0;
        work(black_box(input), &mut |bytes| {
            count += black_box(bytes).len()
        });
        ensure!(count == expected, "{}: a frame was missed", codec.name);
        Ok(())
    };
    let (name, baseline) = codec.baseline;
    let times = interleaved_medians(
        length.seconds(2),
        [
            &mut || run(codec.encode, &data, stream.len()),
            &mut || run(codec.decode, &stream, TOTAL),
            &mut || {
                baseline(black_box(&data));
                Ok(())
            },
        ],
    )?;
    let [encoding, decoding, baseline] = times.map(|time| TOTAL as f64 / time / 1e6);
    Ok(
        [("Writing", encoding), ("Parsing", decoding)].map(|(verb, rate)| {
            Row::new(format!("{verb} {}", codec.name), rate, "MB/s").with_baseline(baseline, name)
        }),
    )
}

pub(super) fn codecs(length: RunLength) -> Result<Vec<Row>> {
    let rows = [CHPP, NRF_RPC, SDL]
        .iter()
        .map(|codec| measure(codec, length));
    Ok(rows.collect::<Result<Vec<_>>>()?.concat())
}
