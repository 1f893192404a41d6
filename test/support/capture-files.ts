// Capture files built and taken apart by hand. This shares no code with the product, so it can judge it.
import { readFileSync } from 'node:fs';
import { concat, viewOf } from './bytes.ts';

/** Unsigned integers of `size` bytes each. */
export function integers(size, values, littleEndian = true) {
  const parts = values.map((value) => {
    const bytes = Buffer.from(
      BigInt.asUintN(size * 8, BigInt(value))
        .toString(16)
        .padStart(size * 2, '0'),
      'hex',
    );
    return littleEndian ? bytes.reverse() : bytes;
  });
  return concat(...parts);
}

/** Each packet is its bytes, or `{ bytes, originalLength, seconds, fraction }`. */
export function pcapFile(packets, { linkType = 1, littleEndian = true, nanoseconds = false } = {}) {
  const words = (...values) => integers(4, values, littleEndian);
  const records = packets.flatMap((packet, index) => {
    const {
      bytes = packet,
      originalLength = bytes.length,
      seconds = 1700000000 + index,
      fraction = 5,
    } = packet;
    return [words(seconds, fraction, bytes.length, originalLength), bytes];
  });
  const magic = words(nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4);
  return new Uint8Array(
    Buffer.concat([magic, integers(2, [2, 4], littleEndian), words(0, 0, 0x40000, linkType), ...records]),
  );
}

/** A little-endian pcap file, given as a path or as bytes. */
export function readPcap(file) {
  const bytes = new Uint8Array(typeof file === 'string' ? readFileSync(file) : file);
  const view = viewOf(bytes);
  const records = [];
  for (let at = 24; at < bytes.length; ) {
    const [seconds, fraction, length, originalLength] = [0, 4, 8, 12].map((n) =>
      view.getUint32(at + n, true),
    );
    records.push({ seconds, fraction, originalLength, bytes: bytes.slice(at + 16, at + 16 + length) });
    at += 16 + length;
  }
  return {
    nanoseconds: view.getUint32(0, true) === 0xa1b23c4d,
    linkType: view.getUint32(20, true),
    records,
    packets: records.map((record) => record.bytes),
  };
}
