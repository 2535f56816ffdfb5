//! CRC-32C (§8).

/// Returns the CRC-32C of `bytes`.
#[inline]
pub fn crc32c(bytes: &[u8]) -> u32 {
    append(0, bytes)
}

/// Extends `crc`, the CRC-32C of some bytes, over more.
#[inline]
pub fn append(crc: u32, bytes: &[u8]) -> u32 {
    #[cfg(feature = "std")]
    return crc32c::crc32c_append(crc, bytes);
    #[cfg(not(feature = "std"))]
    return append_portable(crc, bytes);
}

/// Like [`append`], but with a table instead of a special instruction. Builds without `std` use
/// this.
#[expect(clippy::indexing_slicing, reason = "a byte indexes 256 entries")]
pub fn append_portable(crc: u32, bytes: &[u8]) -> u32 {
    const REFLECTED_POLYNOMIAL: u32 = 0x1edc_6f41_u32.reverse_bits();
    static TABLE: [u32; 256] = {
        let mut table = [0; 256];
        let mut byte = 0;
        while byte < 256 {
            let mut entry = byte as u32;
            let mut bit = 0;
            while bit < 8 {
                entry = (entry >> 1) ^ ((entry & 1) * REFLECTED_POLYNOMIAL);
                bit += 1;
            }
            table[byte] = entry;
            byte += 1;
        }
        table
    };

    !bytes.iter().fold(!crc, |crc, &byte| {
        TABLE[usize::from(crc as u8 ^ byte)] ^ (crc >> 8)
    })
}
