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
  readonly direction?: 'in' | 'out';
}

/** A record to write. Left out, the length on the wire is that of `bytes`, with no frame check sequence. */
export type NewRecord = Timestamp &
  Pick<CaptureRecord, 'linkType' | 'bytes'> &
  Partial<Pick<CaptureRecord, 'originalLength' | 'fcsLength' | 'direction'>>;

/** Whether the snap length cut off any of the frame, its check sequence aside. */
export function isTruncated(record: CaptureRecord): boolean {
  return record.bytes.length < record.originalLength - record.fcsLength;
}

export function checkRecordLength(length: number): void {
  if (length > MAX_RECORD_LENGTH) {
    throw new CaptureError(`a record of ${length} bytes is over the limit of ${MAX_RECORD_LENGTH}`);
  }
}
