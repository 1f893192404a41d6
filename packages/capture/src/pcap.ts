// Classic pcap (draft-ietf-opsawg-pcap), in the byte order of the machine that wrote it.
//
//   file    magic:32 | major:16 | minor:16 | 0:64 | snap length:32 | FCS words:4 0:1 P:1 0:10 link type:16
//   record  seconds:32 | fraction:32 | captured length:32 | original length:32 | bytes

import type { Chunk } from './chunk.ts';
import { CaptureError } from './error.ts';
import type { FormatReader, FormatWriter } from './format.ts';
import { checkLinkType } from './link-layer.ts';
import {
  capturedLength,
  checkRecordLength,
  copyBytes,
  type NewRecord,
  type Precision,
  type RecordCursor,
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

interface Variant {
  readonly precision: Precision;
  readonly fileHeader: number;
  readonly recordHeader: number;
}

const USUAL = { fileHeader: FILE_HEADER_LENGTH, recordHeader: RECORD_HEADER_LENGTH };
const VARIANTS = new Map<number, Variant>([
  [MAGIC.microseconds, { ...USUAL, precision: 'microseconds' }],
  [MAGIC.nanoseconds, { ...USUAL, precision: 'nanoseconds' }],
  // "Modified" pcap adds an interface, a protocol and a packet type to each record.
  [0xa1b2cd34, { ...USUAL, precision: 'microseconds', recordHeader: RECORD_HEADER_LENGTH + 8 }],
  // Ixia's software and hardware captures add the size of all records to the file header.
  [0x1c0001ab, { ...USUAL, precision: 'microseconds', fileHeader: FILE_HEADER_LENGTH + 4 }],
  [0x1c0001ac, { ...USUAL, precision: 'nanoseconds', fileHeader: FILE_HEADER_LENGTH + 4 }],
]);

/** The reader for a file that starts with the four bytes at `at`, if it is a pcap file. */
export function pcapReaderFor(view: DataView, at: number): FormatReader | undefined {
  for (const littleEndian of [true, false]) {
    const variant = VARIANTS.get(view.getUint32(at, littleEndian));
    if (variant) return new PcapReader(littleEndian, variant);
  }
  return undefined;
}

class PcapReader implements FormatReader {
  linkType: number | undefined;
  headLength: number;
  readonly precision: Precision;
  readonly #littleEndian: boolean;
  readonly #tick: number;
  readonly #recordHeader: number;
  #fcsLength = 0;
  /** Up to version 2.3, a record's two lengths may stand in either order. */
  #mayBeSwapped = false;

  constructor(littleEndian: boolean, { precision, fileHeader, recordHeader }: Variant) {
    this.precision = precision;
    this.headLength = fileHeader;
    this.#littleEndian = littleEndian;
    this.#tick = NANOSECONDS_PER_TICK[precision];
    this.#recordHeader = recordHeader;
  }

  unitLength({ view }: Chunk, at: number): number {
    if (this.linkType === undefined) return this.headLength;
    let captured = view.getUint32(at + CAPTURED_LENGTH, this.#littleEndian);
    if (this.#mayBeSwapped) {
      captured = Math.min(captured, view.getUint32(at + ORIGINAL_LENGTH, this.#littleEndian));
    }
    checkRecordLength(captured);
    return this.#recordHeader + captured;
  }

  read({ view }: Chunk, at: number, length: number, record: RecordCursor): boolean {
    if (this.linkType === undefined) {
      this.#readFileHeader(view, at);
      return false;
    }
    let seconds = view.getUint32(at, this.#littleEndian);
    let nanoseconds = view.getUint32(at + FRACTION, this.#littleEndian) * this.#tick;
    // Some writers round a fraction up to a whole second and leave it there.
    if (nanoseconds >= 1e9) {
      seconds += Math.floor(nanoseconds / 1e9);
      nanoseconds %= 1e9;
    }
    record.seconds = seconds;
    record.nanoseconds = nanoseconds;
    record.linkType = this.linkType;
    record.start = at + this.#recordHeader;
    record.limit = at + length;
    record.originalLength = Math.max(
      view.getUint32(at + CAPTURED_LENGTH, this.#littleEndian),
      view.getUint32(at + ORIGINAL_LENGTH, this.#littleEndian),
    );
    record.fcsLength = this.#fcsLength;
    return true;
  }

  #readFileHeader(view: DataView, at: number): void {
    const major = view.getUint16(at + FILE_MAJOR, this.#littleEndian);
    if (major !== 2) throw new CaptureError(`pcap version ${major} is not supported`);
    this.#mayBeSwapped = view.getUint16(at + FILE_MINOR, this.#littleEndian) < 4;
    const link = view.getUint32(at + FILE_LINK, this.#littleEndian);
    checkLinkType(link & 0xffff);
    this.linkType = link & 0xffff;
    this.#fcsLength = link & FCS_PRESENT ? (link >>> FCS_WORDS_SHIFT) * 2 : 0;
    this.headLength = this.#recordHeader;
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

  writeRecord(chunk: Chunk, at: number, record: NewRecord): number {
    const { view } = chunk;
    if (record.linkType !== this.#linkType || (record.fcsLength ?? 0) !== this.#fcsLength) {
      throw new CaptureError(
        `a pcap file holds one kind of link: this one has type ${this.#linkType} with ${this.#fcsLength} ` +
          `FCS bytes, and the record has type ${record.linkType} with ${record.fcsLength ?? 0}; use pcapng`,
      );
    }
    const captured = capturedLength(record);
    view.setUint32(at, record.seconds, true);
    view.setUint32(at + FRACTION, record.nanoseconds / this.#tick, true);
    view.setUint32(at + CAPTURED_LENGTH, captured, true);
    view.setUint32(at + ORIGINAL_LENGTH, record.originalLength ?? captured, true);
    copyBytes(record, chunk, at + RECORD_HEADER_LENGTH);
    return at + RECORD_HEADER_LENGTH + captured;
  }
}
