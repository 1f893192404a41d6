// Puts fragments together, in any order and in bounded memory. It knows no protocol: the engine uses it for GUE,
// and the capture tools for GUE, IPv4 and IPv6.

export interface Fragment {
  /** The same for all the fragments of one datagram. */
  readonly key: string;
  readonly offset: number;
  readonly isLast: boolean;
  /** It is copied, so it need last only for the call. So is `head`. */
  readonly data: Uint8Array;
  /** The headers to put before the whole datagram's data. Only those of the first fragment are used. */
  readonly head: Uint8Array;
}

export interface ReassemblyPolicy {
  /** How long a datagram waits for its fragments, in the unit that `advance` is given. */
  readonly timeout: number;
  /** At either of these limits, the datagram that has waited longest is given up. */
  readonly maxDatagrams: number;
  readonly maxBytes: number;
  /** What holding a fragment and its owner costs beyond its bytes, so that tiny ones cannot fill the heap. */
  readonly fragmentCost: number;
  /** A fragment beyond this many for one datagram is refused. */
  readonly maxFragments: number;
  /**
   * What to do when a fragment overlaps or contradicts those that are held.
   * - `refuse` discards the newcomer, as an endpoint must. An exact copy is only ignored, because nothing is lost.
   * - `compare` is for captures, which may show one fragment twice. It accepts an overlap whose bytes agree. Any
   *   other conflict means that the identification has been used again, so the newcomer starts a new datagram.
   */
  readonly overlap: 'refuse' | 'compare';
}

export interface Whole<Part, Owner> {
  /** The first fragment's head, and then all the data. */
  readonly bytes: Uint8Array;
  /** The fragment at offset 0. Its `data` is no longer valid. */
  readonly first: Part;
  /** The owner of each fragment, in the order in which they came. */
  readonly owners: readonly Owner[];
  /** The length of the longest fragment, with its head. */
  readonly largest: number;
}

/** `repeat` is a copy of a fragment that is held, or under `compare` of one whose datagram has just been completed. */
export type Outcome<Part, Owner> = Whole<Part, Owner> | 'waiting' | 'repeat' | 'refused';

/** A capture on several interfaces shows each fragment again, close behind. */
const MAX_RECENT = 64;

type Run = Pick<Fragment, 'offset' | 'data'>;

interface Unfinished<Part, Owner> {
  readonly since: number;
  /** By rising offset. Where they overlap, they agree. */
  readonly runs: Run[];
  readonly owners: Owner[];
  first: Part | undefined;
  /** Known once the last fragment has come. */
  length: number | undefined;
  largest: number;
  cost: number;
}

/** Each fragment has an owner, which is whatever the caller wants to be reminded of when its fate is known. */
export class Reassembler<Part extends Fragment, Owner> {
  readonly #policy: ReassemblyPolicy;
  readonly #giveUp: (owners: readonly Owner[]) => void;
  /** The oldest is first. */
  readonly #unfinished = new Map<string, Unfinished<Part, Owner>>();
  /** The data of the datagrams completed last, under `compare`. */
  readonly #recent = new Map<string, Uint8Array>();
  #cost = 0;
  #now = 0;

  /** `giveUp` is called once for each datagram that will never be whole. */
  constructor(policy: ReassemblyPolicy, giveUp: (owners: readonly Owner[]) => void) {
    this.#policy = policy;
    this.#giveUp = giveUp;
  }

  /** Sets the clock, and gives up what has waited too long. */
  advance(now: number): void {
    if (now === this.#now) return;
    this.#now = now;
    for (const [key, { since }] of this.#unfinished) {
      if (since + this.#policy.timeout > now) return;
      this.#abandon(key);
    }
  }

  add(fragment: Part, owner: Owner): Outcome<Part, Owner> {
    const { key, offset, data } = fragment;
    const { overlap, maxFragments, maxDatagrams, maxBytes } = this.#policy;
    const held = this.#unfinished.get(key);
    if (held && held.owners.length >= maxFragments) return 'refused';
    if (held && !fits(held, fragment, overlap === 'refuse' ? areApart : agree)) {
      if (overlap === 'refuse') return held.runs.some((run) => isCopy(run, fragment)) ? 'repeat' : 'refused';
      this.#abandon(key);
    }
    const datagram = this.#unfinished.get(key) ?? this.#start(key);
    this.#keep(datagram, fragment, owner);
    if (datagram.first && isComplete(datagram)) return this.#complete(datagram.first, datagram);

    const earlier = this.#recent.get(key);
    const isRepeat =
      earlier && offset + data.length <= earlier.length && agree({ offset: 0, data: earlier }, fragment);
    while (this.#unfinished.size > maxDatagrams || this.#cost > maxBytes) this.giveUpOldest();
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

  #start(key: string): Unfinished<Part, Owner> {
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

  #keep(datagram: Unfinished<Part, Owner>, fragment: Part, owner: Owner): void {
    const { offset, data, head } = fragment;
    const { runs } = datagram;
    const cost = this.#policy.fragmentCost + head.length + data.length;
    datagram.cost += cost;
    this.#cost += cost;
    datagram.owners.push(owner);
    datagram.largest = Math.max(datagram.largest, head.length + data.length);
    if (offset === 0) datagram.first ??= { ...fragment, head: new Uint8Array(head) };
    if (fragment.isLast) datagram.length = offset + data.length;
    const position = runs.findLastIndex((run) => run.offset <= offset);
    const previous = runs[position];
    if (!previous || endOf(previous) < endOf(fragment))
      runs.splice(position + 1, 0, { offset, data: new Uint8Array(data) });
  }

  #complete(first: Part, { runs, owners, largest, length = 0 }: Unfinished<Part, Owner>): Whole<Part, Owner> {
    const { key, head } = first;
    this.#remove(key);
    const bytes = new Uint8Array(head.length + length);
    bytes.set(head);
    for (const { offset, data } of runs) bytes.set(data, head.length + offset);
    if (this.#policy.overlap === 'compare') this.#remember(key, bytes.subarray(head.length));
    return { bytes, first, owners, largest };
  }

  #remember(key: string, data: Uint8Array): void {
    this.#recent.delete(key);
    this.#recent.set(key, data);
    const [oldest = key] = this.#recent.keys();
    if (this.#recent.size > MAX_RECENT) this.#recent.delete(oldest);
  }

  #abandon(key: string): void {
    this.#giveUp(this.#remove(key));
  }

  #remove(key: string): readonly Owner[] {
    const { cost = 0, owners = [] } = this.#unfinished.get(key) ?? {};
    this.#unfinished.delete(key);
    this.#cost -= cost;
    return owners;
  }
}

function endOf({ offset, data }: Run): number {
  return offset + data.length;
}

function fits(
  { runs, length }: Unfinished<unknown, unknown>,
  fragment: Fragment,
  canCoexist: (a: Run, b: Run) => boolean,
): boolean {
  const end = endOf(fragment);
  if (length !== undefined && (fragment.isLast ? end !== length : end > length)) return false;
  return runs.every((run) => canCoexist(run, fragment) && !(fragment.isLast && endOf(run) > end));
}

function isCopy(a: Run, b: Run): boolean {
  return a.offset === b.offset && Buffer.compare(a.data, b.data) === 0;
}

function areApart(a: Run, b: Run): boolean {
  return endOf(a) <= b.offset || endOf(b) <= a.offset;
}

/** Whether two runs have the same bytes wherever they overlap. */
function agree(a: Run, b: Run): boolean {
  if (areApart(a, b)) return true;
  const start = Math.max(a.offset, b.offset);
  const end = Math.min(endOf(a), endOf(b));
  const part = ({ offset, data }: Run): Uint8Array => data.subarray(start - offset, end - offset);
  return Buffer.compare(part(a), part(b)) === 0;
}

function isComplete({ runs, length }: Unfinished<unknown, unknown>): boolean {
  let reached = 0;
  for (const run of runs) {
    if (run.offset > reached) return false;
    reached = Math.max(reached, endOf(run));
  }
  return reached === length;
}
