import type { CaptureRecord, Timestamp } from '@underpass/capture';
import { frameOf, type Naming, type PacketOptions, type Piece, Reassembler } from '@underpass/inspect';
import { Backlog, type Waiter } from '../backlog.ts';
import { copyOf, recordAt } from '../records.ts';
import { namingOf, type TunnelNames } from '../tunnel-names.ts';
import { counted, explained, grouped, Tally } from '../wording.ts';
import { layerToStrip } from './layers.ts';
import { Opener } from './opener.ts';

/** Under `all`. A packet with more tunnels than this keeps the rest. */
const MAX_ROUNDS = 32;

export interface UnwrapperOptions extends TunnelNames {
  /** Strips every tunnel and wrapper, not only the outermost. */
  readonly all?: boolean | undefined;
  /** Of `lisp-compact` locators. By default it is told from the addresses. */
  readonly prefixLength?: number | undefined;
}

/** A record on its way out. */
interface Output extends Waiter {
  readonly record: CaptureRecord;
  /** How many layers were stripped to get it. */
  readonly round: number;
  /** It is a fragment of a tunnel's packet, which was put together and opened. */
  isUsedUp: boolean;
}

/** Strips the tunnels from the records of one capture. What holds none passes unchanged. */
export class Unwrapper {
  /** Whether a packet was dropped, or a tunnel was damaged. */
  hasFinding = false;
  readonly #write: (record: CaptureRecord) => void;
  readonly #naming: Naming;
  /** A named plane is that of the outermost tunnel alone. */
  readonly #innerNaming: Naming;
  readonly #opener: Opener;
  readonly #reassembler = new Reassembler<Output>((output) => this.#giveUp(output));
  readonly #backlog = new Backlog<Output>(this.#reassembler, ({ record }) => record.bytes.length);
  readonly #notes = new Tally();
  readonly #counts = { read: 0, unwrapped: 0, unchanged: 0, dropped: 0, fragments: 0, unjoined: 0 };
  /** What came out of a tunnel, and may be one itself. These are copies. */
  readonly #inner: CaptureRecord[] = [];
  #time: Timestamp = { seconds: 0, nanoseconds: 0 };

  /** The bytes that `write` is given are lent for the call. */
  constructor(write: (record: CaptureRecord) => void, options: UnwrapperOptions = {}) {
    this.#write = write;
    this.#naming = namingOf(options);
    this.#innerNaming = { tunnels: this.#naming.tunnels };
    this.#opener = new Opener(
      {
        give: ({ linkType, bytes, originalLength }) => {
          const record = recordAt(this.#time, linkType, bytes, originalLength);
          if (options.all) this.#inner.push(copyOf(record));
          else this.#send(record, 1);
        },
        drop: (verdict) => {
          this.#counts.dropped++;
          this.#remark(`dropped as ${explained(verdict)}`, true);
        },
        remark: (text, isFinding) => this.#remark(text, isFinding),
      },
      options.prefixLength,
    );
  }

  unwrap(record: CaptureRecord): void {
    this.#counts.read++;
    if (record.seconds !== this.#time.seconds) {
      this.#opener.advance(record.seconds);
      this.#reassembler.advance(record.seconds);
    }
    this.#time = record;
    if (this.#opener.openAsBefore(record, this.#naming.tunnels)) this.#stripInner(1);
    else this.#strip(record, 0);
    if (!this.#backlog.isEmpty) this.#flush();
  }

  /** Ends the capture. Returns the lines that say what was done. */
  finish(): string[] {
    this.#opener.finish();
    this.#stripInner(1);
    this.#reassembler.finish();
    this.#flush();

    const { read, unwrapped, unchanged, dropped, fragments, unjoined } = this.#counts;
    const counts = [`read ${counted(read, 'packet')}`, `decapsulated ${grouped(unwrapped)}`];
    if (fragments > 0) counts.push(`reassembled ${counted(fragments, 'fragment')}`);
    if (unchanged > 0) counts.push(`passed ${grouped(unchanged)} unchanged`);
    if (dropped > 0) counts.push(`dropped ${grouped(dropped)}`);
    const lines = [counts.join(', '), ...this.#notes.lines()];
    if (unjoined > 0) lines.push(`kept ${counted(unjoined, 'fragment')} of datagrams that never came whole`);
    if (read > 0 && unchanged === read && lines.length === 1)
      lines.push('no tunnel was found; if one uses an unusual port, name its plane with --as or --port');
    return lines;
  }

  #strip(record: CaptureRecord, round: number): void {
    const frame = frameOf(record, round === 0 ? this.#naming : this.#innerNaming);
    const outline = this.#opener.walk(frame.bytes, frame);
    const layer = round < MAX_ROUNDS ? layerToStrip(outline, frame.plane) : undefined;
    const piece = outline.piece();
    if (piece && !outline.at(piece.depth).isTunnelled) this.#reassemble(piece, record, frame, round);
    else if (layer && this.#opener.open(frame.bytes, frame, layer, round === 0 ? record : undefined))
      this.#stripInner(round + 1);
    else this.#send(record, round);
  }

  #stripInner(round: number): void {
    if (this.#inner.length > 0) for (const record of this.#inner.splice(0)) this.#strip(record, round);
  }

  /** Only the whole datagram shows whether it is a tunnel's. If it is not, its fragments pass as they came. */
  #reassemble(piece: Piece, record: CaptureRecord, { plane, tunnels }: PacketOptions, round: number): void {
    const output = { record: copyOf(record), round, waitsFor: 1, isUsedUp: false };
    this.#backlog.add(output);
    const datagram = this.#reassembler.add(piece, output);
    if (typeof datagram === 'string') return;
    const { bytes, owners } = datagram;
    const options = { link: 'ip', plane, tunnels } as const;
    const layer = bytes && layerToStrip(this.#opener.walk(bytes, options), plane);
    const isUsedUp = Boolean(bytes && layer && this.#opener.open(bytes, options, layer));
    for (const owner of owners) Object.assign(owner, { waitsFor: 0, isUsedUp });
    this.#stripInner(round + 1);
  }

  #giveUp(output: Output): void {
    output.waitsFor = 0;
    this.#counts.unjoined++;
  }

  #send(record: CaptureRecord, round: number): void {
    if (this.#backlog.isEmpty) this.#emit(record, round);
    else this.#backlog.add({ record: copyOf(record), round, waitsFor: 0, isUsedUp: false });
  }

  #flush(): void {
    for (const { record, round, isUsedUp } of this.#backlog.take()) {
      if (isUsedUp) this.#counts.fragments++;
      else this.#emit(record, round);
    }
  }

  #emit(record: CaptureRecord, round: number): void {
    if (round === 0) this.#counts.unchanged++;
    else this.#counts.unwrapped++;
    this.#write(record);
  }

  #remark(text: string, isFinding: boolean): void {
    this.#notes.add(text, this.#counts.read);
    this.hasFinding ||= isFinding;
  }
}
