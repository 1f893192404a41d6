import type { Piece } from './walk/entry.ts';
import type { PacketOptions } from './walk/packet-options.ts';

/** RFC 8200's, in seconds of capture time. Linux waits half as long for IPv4. */
const TIMEOUT = 60;
const MAX_DATAGRAMS = 4096;
const MAX_BYTES = 32 << 20;
/** What a fragment is taken to cost besides its data. */
const OVERHEAD = 256;
/** A capture on several interfaces shows each fragment again, close behind. */
const MAX_RECENT = 64;

export interface Datagram<Owner> extends Pick<PacketOptions, 'link' | 'addressSum'> {
  /** Undefined if the fragments add up to more than their header can state. */
  readonly bytes: Uint8Array | undefined;
  /** The owner of each fragment, in the order in which they came. */
  readonly owners: readonly Owner[];
  /** The longest fragment, with its header. */
  readonly largest: number;
}

/** `repeat`: the fragment is also part of a datagram that has been completed, so nothing need wait for this one. */
export type Outcome<Owner> = Datagram<Owner> | 'waiting' | 'repeat';

interface Run {
  readonly offset: number;
  readonly data: Uint8Array;
}

interface Unfinished<Owner> {
  readonly since: number;
  /** By rising offset. Where they overlap, they agree. */
  readonly runs: Run[];
  readonly owners: Owner[];
  first: Piece | undefined;
  length: number | undefined;
  largest: number;
  cost: number;
}

/** Puts fragments together in any order, in bounded memory. Each fragment has an owner, who hears of its fate. */
export class Reassembler<Owner> {
  readonly #giveUp: (owner: Owner) => void;
  /** The oldest is first. */
  readonly #unfinished = new Map<string, Unfinished<Owner>>();
  readonly #recent = new Map<string, Uint8Array>();
  #cost = 0;
  #now = 0;

  /** `giveUp` is called for the owner of each fragment whose datagram will never be whole. */
  constructor(giveUp: (owner: Owner) => void) {
    this.#giveUp = giveUp;
  }

  /** Sets the clock, in seconds. */
  advance(now: number): void {
    if (now === this.#now) return;
    this.#now = now;
    for (const [key, { since }] of this.#unfinished) {
      if (now - since <= TIMEOUT) return;
      this.#abandon(key);
    }
  }

  add(piece: Piece, owner: Owner): Outcome<Owner> {
    const { key, offset, data } = piece;
    const before = this.#unfinished.get(key);
    // Identifications are used again, so a fragment that contradicts the others starts a new datagram.
    if (before && !fits(before, piece)) this.#abandon(key);
    const datagram = this.#unfinished.get(key) ?? this.#start(key);
    this.#keep(datagram, piece, owner);
    if (isComplete(datagram)) return this.#complete(key, datagram);

    const earlier = this.#recent.get(key);
    const isRepeat =
      earlier && offset + data.length <= earlier.length && agree({ offset: 0, data: earlier }, piece);
    while (this.#unfinished.size > MAX_DATAGRAMS || this.#cost > MAX_BYTES) this.giveUpOldest();
    return isRepeat ? 'repeat' : 'waiting';
  }

  /** Returns false if nothing was waiting. */
  giveUpOldest(): boolean {
    const [key] = this.#unfinished.keys();
    if (key !== undefined) this.#abandon(key);
    return key !== undefined;
  }

  finish(): void {
    for (const key of this.#unfinished.keys()) this.#abandon(key);
  }

  #start(key: string): Unfinished<Owner> {
    const datagram = {
      since: this.#now,
      runs: [],
      owners: [],
      first: undefined,
      length: undefined,
      largest: 0,
      cost: 0,
    };
    this.#unfinished.set(key, datagram);
    return datagram;
  }

  #keep(datagram: Unfinished<Owner>, piece: Piece, owner: Owner): void {
    const { offset, data, head } = piece;
    const { runs } = datagram;
    const cost = OVERHEAD + head.length + data.length;
    datagram.cost += cost;
    this.#cost += cost;
    datagram.owners.push(owner);
    datagram.largest = Math.max(datagram.largest, head.length + data.length);
    if (offset === 0) datagram.first ??= { ...piece, head: head.slice() };
    if (piece.isLast) datagram.length = offset + data.length;
    const position = runs.findLastIndex((run) => run.offset <= offset);
    const previous = runs[position];
    const isNew = !previous || previous.offset + previous.data.length < offset + data.length;
    if (isNew) runs.splice(position + 1, 0, { offset, data: data.slice() });
  }

  #complete(key: string, { first, runs, owners, largest, length = 0 }: Unfinished<Owner>): Outcome<Owner> {
    if (!first) return 'waiting';
    this.#remove(key);
    const { head, link, addressSum } = first;
    const bytes = new Uint8Array(head.length + length);
    bytes.set(head);
    for (const { offset, data } of runs) bytes.set(data, head.length + offset);

    this.#recent.delete(key);
    this.#recent.set(key, bytes.subarray(head.length));
    const [oldest = key] = this.#recent.keys();
    if (this.#recent.size > MAX_RECENT) this.#recent.delete(oldest);
    return {
      bytes: first.seal(new DataView(bytes.buffer)) ? bytes : undefined,
      link,
      addressSum,
      owners,
      largest,
    };
  }

  #abandon(key: string): void {
    for (const owner of this.#remove(key)) this.#giveUp(owner);
  }

  #remove(key: string): readonly Owner[] {
    const { cost = 0, owners = [] } = this.#unfinished.get(key) ?? {};
    this.#unfinished.delete(key);
    this.#cost -= cost;
    return owners;
  }
}

function fits({ runs, length }: Unfinished<unknown>, piece: Piece): boolean {
  const end = piece.offset + piece.data.length;
  if (length !== undefined && (piece.isLast ? end !== length : end > length)) return false;
  return runs.every((run) => agree(run, piece) && !(piece.isLast && run.offset + run.data.length > end));
}

/** Whether two runs have the same bytes wherever they overlap. */
function agree(a: Run, b: Run): boolean {
  const start = Math.max(a.offset, b.offset);
  const end = Math.min(a.offset + a.data.length, b.offset + b.data.length);
  const part = ({ offset, data }: Run): Uint8Array => data.subarray(start - offset, end - offset);
  return start >= end || Buffer.compare(part(a), part(b)) === 0;
}

function isComplete({ runs, length }: Unfinished<unknown>): boolean {
  let reached = 0;
  for (const { offset, data } of runs) {
    if (offset > reached) return false;
    reached = Math.max(reached, offset + data.length);
  }
  return reached === length;
}
