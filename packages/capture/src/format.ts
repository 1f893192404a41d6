import type { Chunk } from './chunk.ts';
import type { NewRecord, Precision, RecordCursor } from './record.ts';

/** A file is a run of units (headers, records, blocks), and the head of each tells its length. */
export interface FormatReader {
  /** The link type of the first interface, once it has been declared. */
  readonly linkType: number | undefined;
  /** The finest precision declared so far. */
  readonly precision: Precision;
  /** The name of each interface that has one, by the number that its records carry. */
  readonly interfaceNames?: ReadonlyMap<number, string>;
  /** How many bytes of the next unit `unitLength` needs. No unit is shorter. */
  readonly headLength: number;
  unitLength(chunk: Chunk, at: number): number;
  /** Reads a whole unit. If it holds a packet, this points `record` at it and returns true. */
  read(chunk: Chunk, at: number, length: number, record: RecordCursor): boolean;
}

/** Each method writes into `chunk` at `at`, where the caller has made room, and returns where it ended. */
export interface FormatWriter {
  writeHeader(chunk: Chunk, at: number): number;
  writeRecord(chunk: Chunk, at: number, record: NewRecord): number;
}
