// A list on the disk that can be filtered and paged: rows of one width, each pointing at bytes of any length.

import { readAt } from './read-at.ts';
import type { ResultFile } from './result-file.ts';

/** Where a row's bytes lie, and then its owner's columns. */
const Field = { place: 0, length: 6, columns: 10 } as const;
const PLACE_SIZE = 6;
const WRITE_SIZE = 256 * 1024;
const NO_BYTES = Buffer.alloc(0);
const ROWS_A_READ = 4096;
const BYTES_A_READ = 256 * 1024;

export interface Row {
  /** From 0. */
  readonly number: number;
  readonly columns: Buffer;
  readonly bytes: Buffer;
}

/** All that a reader needs. It can be sent to another thread. */
export interface RowPlan {
  readonly rows: number;
  readonly bytes: number;
  readonly width: number;
  readonly count: number;
}

/** Whether the row whose columns start at `at` is wanted. */
export type RowFilter = (rows: Buffer, at: number, number: number) => boolean;

class BufferedFile {
  length = 0;
  readonly #file: ResultFile;
  #buffer = NO_BYTES;
  #used = 0;

  constructor(file: ResultFile) {
    this.#file = file;
  }

  append(bytes: Uint8Array): void {
    if (this.#used + bytes.length > this.#buffer.length) {
      this.flush();
      this.#buffer = Buffer.allocUnsafe(Math.max(WRITE_SIZE, bytes.length));
    }
    this.#buffer.set(bytes, this.#used);
    this.length += bytes.length;
    this.#used += bytes.length;
  }

  /** Replaces what one `append` was given. */
  overwrite(position: number, bytes: Uint8Array): void {
    const at = position - (this.length - this.#used);
    if (at >= 0) this.#buffer.set(bytes, at);
    else this.#file.overwrite(position, Uint8Array.from(bytes));
  }

  flush(): void {
    if (this.#used > 0) this.#file.append(this.#buffer.subarray(0, this.#used));
    [this.#buffer, this.#used] = [NO_BYTES, 0];
  }
}

export class RowFile {
  count = 0;
  readonly files: readonly [rows: ResultFile, bytes: ResultFile];
  readonly #row: Buffer;
  readonly #rows: BufferedFile;
  readonly #bytes: BufferedFile;

  constructor(newFile: () => ResultFile, columnsLength: number) {
    this.files = [newFile(), newFile()];
    this.#row = Buffer.alloc(Field.columns + columnsLength);
    this.#rows = new BufferedFile(this.files[0]);
    this.#bytes = new BufferedFile(this.files[1]);
  }

  /** Copies the columns, and the parts as one run of bytes. `number` is `count`, or that of a row to replace. */
  put(number: number, columns: Uint8Array, ...parts: readonly Uint8Array[]): void {
    const row = this.#row;
    const place = this.#bytes.length;
    for (const part of parts) this.#bytes.append(part);
    row.writeUIntLE(place, Field.place, PLACE_SIZE);
    row.writeUInt32LE(this.#bytes.length - place, Field.length);
    row.set(columns, Field.columns);
    if (number < this.count) this.#rows.overwrite(number * row.length, row);
    else this.#rows.append(row);
    this.count = Math.max(this.count, number + 1);
  }

  async finish(): Promise<void> {
    this.#rows.flush();
    this.#bytes.flush();
    for (const file of this.files) await file.written();
  }

  /** The files stay open until `release`, even if their owner removes them. */
  async hold(): Promise<RowPlan> {
    for (const file of this.files) file.hold();
    const [rows, bytes] = [await this.files[0].descriptor(), await this.files[1].descriptor()];
    return { rows, bytes, width: this.#row.length, count: this.count };
  }

  async release(): Promise<void> {
    for (const file of this.files) await file.close();
  }

  async reading<Result>(read: (plan: RowPlan) => Promise<Result>): Promise<Result> {
    const plan = await this.hold();
    return read(plan).finally(() => this.release());
  }
}

const placeAt = (rows: Buffer, at: number): number => rows.readUIntLE(at + Field.place, PLACE_SIZE);
const endAt = (rows: Buffer, at: number): number => placeAt(rows, at) + rows.readUInt32LE(at + Field.length);

function readRows({ rows, width, count }: RowPlan, first: number, most: number): Promise<Buffer> {
  return readAt(rows, first * width, Math.min(most, count - first) * width);
}

export async function rowAt(plan: RowPlan, number: number): Promise<Row> {
  const row = await readRows(plan, number, 1);
  const bytes = await readAt(plan.bytes, placeAt(row, 0), row.readUInt32LE(Field.length));
  return { number, columns: row.subarray(Field.columns), bytes };
}

/** Every row in order, some at a time. None may have been replaced. */
export async function* allRows(plan: RowPlan): AsyncGenerator<Row[]> {
  const { width } = plan;
  for (let first = 0; first < plan.count; first += ROWS_A_READ) {
    const rows = await readRows(plan, first, ROWS_A_READ);
    for (let at = 0; at < rows.length; ) {
      const start = placeAt(rows, at);
      let stop = at + width;
      while (stop < rows.length && endAt(rows, stop) - start <= BYTES_A_READ) stop += width;
      const bytes = await readAt(plan.bytes, start, endAt(rows, stop - width) - start);
      const batch: Row[] = [];
      for (; at < stop; at += width) {
        batch.push({
          number: first + at / width,
          columns: rows.subarray(at + Field.columns, at + width),
          bytes: bytes.subarray(placeAt(rows, at) - start, endAt(rows, at) - start),
        });
      }
      yield batch;
    }
  }
}

interface PageQuery {
  readonly offset: number;
  readonly limit: number;
  /** A row's number, counted from 1. If given, the page that holds this row is chosen in place of `offset`. */
  readonly around?: number | undefined;
}

interface FoundRows {
  readonly total: number;
  readonly numbers: number[];
}

/** One page of the rows that pass every filter, by number, with where it starts and how many pass in all. */
export async function findRows(
  plan: RowPlan,
  { around, ...page }: PageQuery,
  filters: readonly RowFilter[],
): Promise<FoundRows & { offset: number }> {
  if (around !== undefined && page.limit > 0) {
    const upToIt = { ...plan, count: Math.min(plan.count, around) };
    const { total: rank } = await scanRows(upToIt, { offset: 0, limit: 0 }, filters);
    page.offset = page.limit * Math.floor(Math.max(0, rank - 1) / page.limit);
  }
  return { ...(await scanRows(plan, page, filters)), offset: page.offset };
}

async function scanRows(
  plan: RowPlan,
  { offset, limit }: PageQuery,
  filters: readonly RowFilter[],
): Promise<FoundRows> {
  if (filters.length === 0) {
    const length = Math.min(limit, Math.max(0, plan.count - offset));
    return { total: plan.count, numbers: Array.from({ length }, (_, index) => offset + index) };
  }
  const numbers: number[] = [];
  const passes = filters.reduce((a, b) => (rows, at, number) => a(rows, at, number) && b(rows, at, number));
  let total = 0;
  for (let number = 0; number < plan.count; ) {
    const rows = await readRows(plan, number, ROWS_A_READ);
    for (let at = Field.columns; at < rows.length; at += plan.width, number++) {
      if (passes(rows, at, number) && ++total > offset && numbers.length < limit) numbers.push(number);
    }
  }
  return { total, numbers };
}
