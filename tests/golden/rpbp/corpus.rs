//! Reads the corpus, for the tests of each crate that is held to it.

const FILES: [&str; 5] = [
    include_str!("frames.txt"),
    include_str!("commands.txt"),
    include_str!("capabilities.txt"),
    include_str!("damage.txt"),
    include_str!("fragments.txt"),
];

pub struct Record {
    pub kind: &'static str,
    pub name: &'static str,
    pub bytes: Vec<u8>,
    pub words: Vec<(&'static str, &'static str)>,
}

pub fn records() -> impl Iterator<Item = Record> {
    let lines = FILES.into_iter().flat_map(str::lines);
    lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(|line| {
            assert!(line.len() < 4096 && line.is_ascii());
            let mut words = line.split(' ');
            let [kind, name, bytes] = [(); 3].map(|()| words.next().unwrap());
            let words = words.map(|word| word.split_once('=').unwrap()).collect();
            Record {
                kind,
                name,
                bytes: unhex(bytes),
                words,
            }
        })
}

pub fn unhex(text: &str) -> Vec<u8> {
    let pieces = text.split('.').filter(|&piece| piece != "-").map(|piece| {
        let (digits, times) = piece.split_once('*').unwrap_or((piece, "1"));
        let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
        let bytes: Vec<u8> = (0..digits.len()).step_by(2).map(byte).collect();
        bytes.repeat(times.parse().unwrap())
    });
    pieces.flatten().collect()
}
