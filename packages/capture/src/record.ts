import { Chunk } from './chunk.ts';
import { CaptureError } from './error.ts';

/** Four times tcpdump's largest snap length, and twice the largest packet that Linux's BIG TCP makes. */
export const MAX_RECORD_LENGTH = 1 << 20;

/** The snap length that written files declare. It is the most that libpcap and Wireshark accept. */
export const SNAP_LENGTH = 0x40000;

export type Precision = 'microseconds' | 'nanoseconds';

/** Time since 1970, in two parts because one number cannot hold it to the nanosecond. */
export interface Timestamp {
  readonly seconds: number;
  readonly nanoseconds: number;
}

export interface CaptureRecord extends Timestamp {
  /** In pcapng, that of the record's interface, which may be none of `LinkType`. */
  readonly linkType: number;
  /** What was captured, from the link header on. It is a view of the chunk that it was read from. */
  readonly bytes: Uint8Array;
  /** The length on the wire. It exceeds that of `bytes` when the snap length cut the record. */
  readonly originalLength: number;
  /** How many bytes at the end of the frame on the wire the file declares to be a frame check sequence. */
  readonly fcsLength: number;
  /** Whether the capturing host received or sent the packet, where pcapng's packet flags say. */
  readonly direction?: 'in' | 'out' | undefined;
  /** In pcapng, the record's interface, counted from 0 through all sections. It is left out for the first. */
  readonly interface?: number;
  /** What pcapng's packet flags say about offload. It is left out if they say nothing. */
  readonly offload?: Offload | undefined;
}

/**
 * - `checksum-pending`: the host had left the TCP or UDP checksum for its NIC to fill in.
 * - `checksum-verified`: the receiving host or its NIC had already found the checksum right.
 * - `segmentation`: the packet was yet to be cut into segments, or had been merged from several.
 */
export type Offload = 'checksum-pending' | 'checksum-verified' | 'segmentation';

/** A record as offsets into the memory where it lies. One cursor serves for record after record. */
export class RecordCursor implements CaptureRecord {
  memory: Chunk;
  /** From 1. */
  index = 0;
  seconds = 0;
  nanoseconds = 0;
  linkType = 0;
  start = 0;
  /** Where the captured bytes stop. */
  limit = 0;
  originalLength = 0;
  fcsLength = 0;
  direction: CaptureRecord['direction'];
  interface = 0;
  offload: Offload | undefined;

  constructor(memory: Uint8Array = new Uint8Array(0)) {
    this.memory = new Chunk(memory);
  }

  /** This makes a view each time, so code that runs for every packet uses the offsets instead. */
  get bytes(): Uint8Array {
    return this.memory.span(this.start, this.limit - this.start);
  }

  /** Points at another packet in the same memory, such as the one inside this record's tunnel. It keeps only the time. */
  moveTo(linkType: number, start: number, limit: number, end: number): void {
    this.linkType = linkType;
    this.start = start;
    this.limit = limit;
    this.originalLength = end - start;
    this.fcsLength = 0;
    this.direction = undefined;
    this.offload = undefined;
  }

  /** Describes `record`, whose bytes the caller has put at `start`. */
  assign(record: CaptureRecord, start: number): this {
    this.seconds = record.seconds;
    this.nanoseconds = record.nanoseconds;
    this.linkType = record.linkType;
    this.start = start;
    this.limit = start + record.bytes.length;
    this.originalLength = record.originalLength;
    this.fcsLength = record.fcsLength;
    this.direction = record.direction;
    this.interface = record.interface ?? 0;
    this.offload = record.offload;
    return this;
  }

  /** The record as an object of its own, with a view of its bytes. */
  toRecord(): CaptureRecord {
    const { bytes, seconds, nanoseconds, linkType, originalLength, fcsLength, direction, offload } = this;
    const record: Writable<CaptureRecord> = {
      seconds,
      nanoseconds,
      linkType,
      bytes,
      originalLength,
      fcsLength,
    };
    if (direction) record.direction = direction;
    if (this.interface > 0) record.interface = this.interface;
    if (offload) record.offload = offload;
    return record;
  }
}

type Writable<Fields> = { -readonly [Name in keyof Fields]: Fields[Name] };

/** A record to write. Left out, the length on the wire is that of `bytes`, with no frame check sequence. */
export type NewRecord = Timestamp &
  Pick<CaptureRecord, 'linkType' | 'bytes'> &
  Partial<Pick<CaptureRecord, 'originalLength' | 'fcsLength' | 'direction'>>;

export function capturedLength(record: NewRecord): number {
  return record instanceof RecordCursor ? record.limit - record.start : record.bytes.length;
}

/** Copies the record's bytes to `at`. It may write up to seven bytes more. */
export function copyBytes(record: NewRecord, target: Chunk, at: number): void {
  if (record instanceof RecordCursor)
    record.memory.copyTo(target, at, record.start, record.limit - record.start);
  else target.bytes.set(record.bytes, at);
}

/** Whether the snap length cut off any of the frame, its check sequence aside. */
export function isTruncated(record: CaptureRecord): boolean {
  return record.bytes.length < record.originalLength - record.fcsLength;
}

export function checkRecordLength(length: number): void {
  if (length > MAX_RECORD_LENGTH) {
    throw new CaptureError(`a record of ${length} bytes is over the limit of ${MAX_RECORD_LENGTH}`);
  }
}
