// Classic pcap (draft-ietf-opsawg-pcap), in the byte order of the machine that wrote it.
//
//   file    magic:32 | major:16 | minor:16 | 0:64 | snap length:32 | FCS words:4 0:1 P:1 0:10 link type:16
//   record  seconds:32 | fraction:32 | captured length:32 | original length:32 | bytes

import { CaptureError } from './error.ts';
import type { Chunk, FormatReader, FormatWriter } from './format.ts';
import { checkLinkType } from './link-layer.ts';
import {
  type CaptureRecord,
  checkRecordLength,
  type NewRecord,
  type Precision,
  SNAP_LENGTH,
} from './record.ts';

const MAGIC = { microseconds: 0xa1b2c3d4, nanoseconds: 0xa1b23c4d } as const;
const NANOSECONDS_PER_TICK = { microseconds: 1000, nanoseconds: 1 } as const;

const FILE_MAJOR = 4;
const FILE_MINOR = 6;
const FILE_SNAP_LENGTH = 16;
const FILE_LINK = 20;
const FILE_HEADER_LENGTH = 24;
const FCS_PRESENT = 0x04000000;
const FCS_WORDS_SHIFT = 28;

const FRACTION = 4;
const CAPTURED_LENGTH = 8;
const ORIGINAL_LENGTH = 12;
const RECORD_HEADER_LENGTH = 16;

/** The reader for a file that starts with the four bytes in `magic`, if it is a pcap file. */
export function pcapReaderFor(magic: DataView): FormatReader | undefined {
  for (const littleEndian of [true, false]) {
    const found = magic.getUint32(0, littleEndian);
    if (found === MAGIC.microseconds) return new PcapReader(littleEndian, 'microseconds');
    if (found === MAGIC.nanoseconds) return new PcapReader(littleEndian, 'nanoseconds');
  }
  return undefined;
}

class PcapReader implements FormatReader {
  linkType: number | undefined;
  headLength = FILE_HEADER_LENGTH;
  readonly precision: Precision;
  readonly #littleEndian: boolean;
  readonly #tick: number;
  #fcsLength = 0;

  constructor(littleEndian: boolean, precision: Precision) {
    this.precision = precision;
    this.#littleEndian = littleEndian;
    this.#tick = NANOSECONDS_PER_TICK[precision];
  }

  unitLength({ view }: Chunk, at: number): number {
    if (this.linkType === undefined) return FILE_HEADER_LENGTH;
    const captured = view.getUint32(at + CAPTURED_LENGTH, this.#littleEndian);
    checkRecordLength(captured);
    return RECORD_HEADER_LENGTH + captured;
  }

  read(chunk: Chunk, at: number, length: number): CaptureRecord | undefined {
    const { view } = chunk;
    if (this.linkType === undefined) {
      this.#readFileHeader(view, at);
      return undefined;
    }
    const captured = length - RECORD_HEADER_LENGTH;
    let seconds = view.getUint32(at, this.#littleEndian);
    let nanoseconds = view.getUint32(at + FRACTION, this.#littleEndian) * this.#tick;
    // Some writers round a fraction up to a whole second and leave it there.
    if (nanoseconds >= 1e9) {
      seconds += Math.floor(nanoseconds / 1e9);
      nanoseconds %= 1e9;
    }
    return {
      seconds,
      nanoseconds,
      linkType: this.linkType,
      bytes: chunk.span(at + RECORD_HEADER_LENGTH, captured),
      originalLength: Math.max(captured, view.getUint32(at + ORIGINAL_LENGTH, this.#littleEndian)),
      fcsLength: this.#fcsLength,
    };
  }

  #readFileHeader(view: DataView, at: number): void {
    const major = view.getUint16(at + FILE_MAJOR, this.#littleEndian);
    if (major !== 2) throw new CaptureError(`pcap version ${major} is not supported`);
    const link = view.getUint32(at + FILE_LINK, this.#littleEndian);
    checkLinkType(link & 0xffff);
    this.linkType = link & 0xffff;
    this.#fcsLength = link & FCS_PRESENT ? (link >>> FCS_WORDS_SHIFT) * 2 : 0;
    this.headLength = RECORD_HEADER_LENGTH;
  }
}

export class PcapWriter implements FormatWriter {
  readonly #linkType: number;
  readonly #fcsLength: number;
  readonly #precision: Precision;
  readonly #tick: number;

  constructor(linkType: number, fcsLength: number, precision: Precision) {
    this.#linkType = linkType;
    this.#fcsLength = fcsLength;
    this.#precision = precision;
    this.#tick = NANOSECONDS_PER_TICK[precision];
  }

  writeHeader({ bytes, view }: Chunk, at: number): number {
    const fcs = this.#fcsLength > 0 ? FCS_PRESENT | ((this.#fcsLength / 2) << FCS_WORDS_SHIFT) : 0;
    bytes.fill(0, at, at + FILE_HEADER_LENGTH);
    view.setUint32(at, MAGIC[this.#precision], true);
    view.setUint16(at + FILE_MAJOR, 2, true);
    view.setUint16(at + FILE_MINOR, 4, true);
    view.setUint32(at + FILE_SNAP_LENGTH, SNAP_LENGTH, true);
    view.setUint32(at + FILE_LINK, fcs | this.#linkType, true);
    return at + FILE_HEADER_LENGTH;
  }

  writeRecord({ bytes, view }: Chunk, at: number, record: NewRecord): number {
    if (record.linkType !== this.#linkType || (record.fcsLength ?? 0) !== this.#fcsLength) {
      throw new CaptureError(
        `a pcap file holds one kind of link: this one has type ${this.#linkType} with ${this.#fcsLength} ` +
          `FCS bytes, and the record has type ${record.linkType} with ${record.fcsLength ?? 0}; use pcapng`,
      );
    }
    const captured = record.bytes.length;
    view.setUint32(at, record.seconds, true);
    view.setUint32(at + FRACTION, record.nanoseconds / this.#tick, true);
    view.setUint32(at + CAPTURED_LENGTH, captured, true);
    view.setUint32(at + ORIGINAL_LENGTH, record.originalLength ?? captured, true);
    bytes.set(record.bytes, at + RECORD_HEADER_LENGTH);
    return at + RECORD_HEADER_LENGTH + captured;
  }
}
