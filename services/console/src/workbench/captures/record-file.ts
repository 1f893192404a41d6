// A capture's records as rows, so that any one can be read at once.

import type { CaptureRecord } from '@underpass/capture';
import { allRows, type Row, type RowPlan } from '../../storage/row-file.ts';

const Column = {
  seconds: 0,
  nanoseconds: 8,
  originalLength: 12,
  linkType: 16,
  fcsLength: 20,
  direction: 21,
  offload: 22,
  interface: 23,
} as const;
const DIRECTIONS = [undefined, 'in', 'out'] as const;
const OFFLOADS = [undefined, 'checksum-pending', 'checksum-verified', 'segmentation'] as const;

export const RECORD_COLUMNS = 27;

const columns = Buffer.alloc(RECORD_COLUMNS);

/** Valid until the next call. */
export function columnsOfRecord(record: CaptureRecord): Buffer {
  columns.writeDoubleLE(record.seconds, Column.seconds);
  columns.writeUInt32LE(record.nanoseconds, Column.nanoseconds);
  columns.writeUInt32LE(record.originalLength, Column.originalLength);
  columns.writeUInt32LE(record.linkType, Column.linkType);
  columns[Column.fcsLength] = record.fcsLength;
  columns[Column.direction] = DIRECTIONS.indexOf(record.direction);
  columns[Column.offload] = OFFLOADS.indexOf(record.offload);
  columns.writeUInt32LE(record.interface ?? 0, Column.interface);
  return columns;
}

export function recordOf({ columns, bytes }: Row): CaptureRecord {
  return {
    seconds: columns.readDoubleLE(Column.seconds),
    nanoseconds: columns.readUInt32LE(Column.nanoseconds),
    linkType: columns.readUInt32LE(Column.linkType),
    // A Buffer's `slice` does not copy, which readers of records count on.
    bytes: new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length),
    originalLength: columns.readUInt32LE(Column.originalLength),
    fcsLength: columns.readUInt8(Column.fcsLength),
    direction: DIRECTIONS[columns.readUInt8(Column.direction)],
    offload: OFFLOADS[columns.readUInt8(Column.offload)],
    interface: columns.readUInt32LE(Column.interface) || undefined,
  };
}

export async function* recordsIn(plan: RowPlan): AsyncGenerator<CaptureRecord[]> {
  for await (const rows of allRows(plan)) yield rows.map(recordOf);
}
