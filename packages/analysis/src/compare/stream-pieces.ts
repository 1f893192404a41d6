// TCP that was cut or merged on the way. A byte of a stream is known by its sequence number.

import { tcp } from '@underpass/codecs/wire';
import type { Rows } from './join.ts';
import { LinkKind } from './links.ts';
import type { Pair } from './pair.ts';
import { Ints, Key, KeyTable } from './tables.ts';

/** Sent rows are filed under each block of the sequence space that they touch. */
const BLOCK_BITS = 11;
const BLOCK_MASK = -1 >>> BLOCK_BITS;
/** How many of a block's rows that are not yet accounted for are tried. */
const MAX_TRIED = 256;
/** Segmentation numbers its packets upward from the first one's identification. */
const MAX_SEGMENTS = 1024;
/** In seconds: a sent row that is overdue by this much has been lost. */
const OVERDUE = 10;
const SAME_INSTANT = 1e-5;

/** Gives each byte of the received rows to the sent row that carried it. Retransmissions carry the same ones. */
export class StreamPieces {
  readonly #pair: Pair;
  readonly #kind: LinkKind;
  readonly #blocks = new KeyTable();
  readonly #key = new Key();
  /** For each block, a chain of entries in the order of the capture. An entry is a place in `#rows`. */
  readonly #head = new Ints();
  readonly #next = new Ints();
  readonly #place = new Ints();
  readonly #rows: Rows;
  readonly #start: Int32Array;
  readonly #stamp: Int32Array;
  /** How many of a row's bytes have been found, and where the last of them ends. */
  readonly #found: Int32Array;
  readonly #foundUpTo: Int32Array;
  /** Set by `#best`: how far it is from the byte in question to the start of the next sent row. */
  #gap = 0;

  constructor(pair: Pair, rows: Rows, kind: LinkKind = LinkKind.piece) {
    const { sent } = pair;
    this.#kind = kind;
    this.#pair = pair;
    this.#rows = rows;
    this.#start = rows.map((row) => sent.sequence(row));
    this.#stamp = rows.map((row) => sent.stamp(row));
    this.#found = new Int32Array(rows.length);
    this.#foundUpTo = new Int32Array(rows.length);
    let entries = 0;
    for (let place = rows.length - 1; place >= 0; place--) {
      const row = rows[place] ?? 0;
      const start = (this.#start[place] ?? 0) >>> 0;
      const last = Math.floor((start + sent.length.get(row) - 1) / 2 ** BLOCK_BITS);
      for (let block = start >>> BLOCK_BITS; block <= last; block++) {
        const number = this.#blocks.add(this.#key.start(sent.flow.get(row)).add(block & BLOCK_MASK));
        this.#place.set(++entries, place);
        this.#next.set(entries, this.#head.get(number));
        this.#head.set(number, entries);
      }
    }
  }

  match(received: number): void {
    const { sent, received: side, flows, links } = this.#pair;
    const flow = side.flow.get(received);
    const start = (side.sequence(received) - flows.shift.get(flow)) | 0;
    const length = side.length.get(received);
    const stamp = side.stamp(received);
    for (let offset = 0; offset < length; ) {
      const place = this.#best(received, flows.originOf(flow), (start + offset) | 0, stamp);
      if (place < 0) {
        offset += this.#gap;
        continue;
      }
      const row = this.#rows[place] ?? 0;
      const sentOffset = (start + offset - (this.#start[place] ?? 0)) | 0;
      const shared = Math.min(length - offset, sent.length.get(row) - sentOffset);
      links.addPiece(row, received, sentOffset, offset, shared, this.#kind);
      this.#found[place] = (this.#found[place] ?? 0) + shared;
      this.#foundUpTo[place] = Math.max(this.#foundUpTo[place] ?? 0, sentOffset + shared);
      offset += shared;
    }
  }

  /** The place of the sent row that most likely carried a byte, or -1. */
  #best(received: number, flow: number, sequence: number, stamp: number): number {
    const { sent, clock, links } = this.#pair;
    const block = this.#blocks.find(this.#key.start(flow).add(sequence >>> BLOCK_BITS));
    let best = -1;
    let leastDoubt = Number.POSITIVE_INFINITY;
    this.#gap = (1 << BLOCK_BITS) - (sequence & ((1 << BLOCK_BITS) - 1));
    let previous = 0;
    for (
      let entry = this.#head.get(block), tried = 0;
      entry && tried < MAX_TRIED;
      entry = this.#next.get(entry)
    ) {
      const place = this.#place.get(entry);
      const row = this.#rows[place] ?? 0;
      const length = sent.length.get(row);
      if (
        (this.#found[place] ?? 0) >= length ||
        (tried > MAX_TRIED / 2 && clock.error(row, received) > OVERDUE)
      ) {
        if (previous) this.#next.set(previous, this.#next.get(entry));
        else this.#head.set(block, this.#next.get(entry));
        continue;
      }
      previous = entry;
      tried++;
      const offset = (sequence - (this.#start[place] ?? 0)) | 0;
      if (offset < 0) this.#gap = Math.min(this.#gap, -offset);
      if (offset < 0 || offset >= length) continue;
      if (offset < (this.#foundUpTo[place] ?? 0) && links.covers(row, offset, this.#kind)) continue;
      const doubt = this.#doubt(row, received, stamp === this.#stamp[place]);
      if (doubt < leastDoubt) best = place;
      leastDoubt = Math.min(leastDoubt, doubt);
      if (doubt === 0) break;
    }
    return best;
  }

  /** Its whole part counts what speaks against the two being one transmission, and its fraction is the time between. */
  #doubt(row: number, received: number, isSameStamp: boolean): number {
    const pair = this.#pair;
    const { sent, clock } = pair;
    const idGap = ((pair.received.id.get(received) - sent.id.get(row)) << 16) >> 16;
    const isMerged = pair.received.length.get(received) > sent.length.get(row);
    const idFits = !pair.hasTellingId(row) || (Math.abs(idGap) < MAX_SEGMENTS && (idGap >= 0 || isMerged));
    // Timestamps in the options date a segment better than any clock of ours.
    const isDated =
      isSameStamp &&
      sent.headerReach > tcp.HEADER_LENGTH &&
      sent.extent(row) - sent.length.get(row) > tcp.HEADER_LENGTH;
    const fits = isSameStamp ? isDated || clock.isPlausible(row, received) : clock.isTimely(row, received);
    if (!fits) return Number.POSITIVE_INFINITY;
    const error = Math.abs(clock.error(row, received));
    return (isSameStamp ? 0 : 2) + (idFits ? 0 : 1) + (error < SAME_INSTANT ? 0 : error / (1 + error));
  }
}
