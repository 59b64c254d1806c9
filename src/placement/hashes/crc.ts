// The cyclic redundancy checks that twemproxy offers as key hashes.

export const CRC16_XMODEM: Uint16Array = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

const CRC32_IEEE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xedb88320 : crc >>> 1;
  return crc;
});

/** Twemproxy never cuts this CRC to 16 bits, so the bits that are shifted out stay in the hash. */
export function crc16(bytes: Buffer, start: number, end: number): number {
  let crc = 0;
  for (let at = start; at < end; at++) {
    crc = (crc << 8) ^ CRC16_XMODEM[((crc >> 8) ^ bytes[at]!) & 0xff]!;
  }
  return crc;
}

/** This is the usual CRC-32. */
export function crc32a(bytes: Buffer, start: number, end: number): number {
  let crc = -1;
  for (let at = start; at < end; at++) crc = (crc >>> 8) ^ CRC32_IEEE[(crc ^ bytes[at]!) & 0xff]!;
  return ~crc;
}

/** Twemproxy's `crc32` keeps only 15 bits of the CRC, as libmemcached does. */
export function crc32(bytes: Buffer, start: number, end: number): number {
  return (crc32a(bytes, start, end) >>> 16) & 0x7fff;
}
