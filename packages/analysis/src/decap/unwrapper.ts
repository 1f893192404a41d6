import type { CaptureRecord } from '@underpass/capture';
import { ip } from '@underpass/codecs/wire';
import type { Verdict } from '@underpass/dataplane';
import type { Piece, Span } from '@underpass/inspect';
import { Backlog, type Waiter } from '../follow/backlog.ts';
import { Follower } from '../follow/follower.ts';
import type { FollowedPacket } from '../follow/packet.ts';
import { copyOf } from '../records.ts';
import type { TunnelNames } from '../tunnel-names.ts';
import { counted, explained, grouped, Tally } from '../wording.ts';
import { layerToStrip } from './layers.ts';
import { Opener } from './opener.ts';

/** Under `all`, a packet with more tunnels than this keeps the rest. */
const MAX_NESTING = 32;
/** A capture on several interfaces shows each fragment again, close behind. */
const MAX_RECENT_DATAGRAMS = 64;

export interface UnwrapperOptions extends TunnelNames {
  /** Strips every tunnel and wrapper, not only the outermost. */
  readonly all?: boolean | undefined;
  /** Of `lisp-compact` locators. By default it is told from the addresses. */
  readonly prefixLength?: number | undefined;
  /** False sends every packet through the general code, to which a test holds `DirectOpener`. */
  readonly direct?: boolean | undefined;
}

/** A record on its way out. */
interface Output extends Waiter {
  readonly record: CaptureRecord;
  readonly isUnwrapped: boolean;
  /** Set for a fragment that is not to be written: its datagram was opened, or else dropped. */
  leftOut?: 'reassembled' | 'dropped' | undefined;
}

/** A fragment that waits for its datagram. */
export interface Held {
  /** The records that stand or fall with it. There are several if it was itself put together from fragments. */
  readonly outputs: readonly Output[];
  readonly key: Piece['key'];
  /** GUE's own fragments are known to be a tunnel's before their datagram is whole. */
  readonly isGue: boolean;
  readonly isCongested: boolean;
}

/** Strips the tunnels from the capture that its `follower` reads. A record that holds none passes unchanged. */
export class Unwrapper {
  readonly follower: Follower<Held>;
  /** Whether a packet was dropped, or a tunnel was damaged. */
  hasFinding = false;
  readonly #write: (record: CaptureRecord) => void;
  readonly #stripsAll: boolean;
  readonly #opener: Opener;
  readonly #backlog: Backlog<Output>;
  readonly #notes = new Tally();
  readonly #counts = { unwrapped: 0, unchanged: 0, dropped: 0, fragments: 0, unjoined: 0 };
  /** Whether each recent datagram was a tunnel's, which settles the copies of its fragments. */
  readonly #wasOpened = new Map<Piece['key'], boolean>();
  #lastDropped: Piece['key'] | undefined;

  /** The record that `write` is given is lent for the call. */
  constructor(write: (record: CaptureRecord) => void, options: UnwrapperOptions = {}) {
    this.#write = write;
    this.#stripsAll = options.all ?? false;
    const isDirect = (options.direct ?? true) && !options.as && !options.port?.size;
    this.follower = new Follower<Held>(
      {
        packet: (packet) => this.#unwrap(packet),
        claims: (packet) =>
          isDirect && packet.nesting === 0 && this.#backlog.isEmpty && this.#opener.openDirectly(packet),
        follows: (packet, layer) => (layer.role === 'plane' ? layer === layerOf(packet) : !layer.isTunnelled),
        fragmentLost: (_record, held, why) => this.#giveUp(held, why),
        fragmentRepeated: (held) => settle(held, this.#wasOpened.get(held.key) ? 'reassembled' : undefined),
      },
      options,
    );
    this.#backlog = new Backlog(this.follower, ({ record }) => record.bytes.length);
    this.#opener = new Opener(
      {
        give: (linkType, start, limit, end) => this.#give(linkType, start, limit, end),
        drop: (verdict) => this.#drop(verdict),
        remark: (text, isFinding) => this.#remark(text, isFinding),
      },
      options.prefixLength,
    );
  }

  /** For a record that was read elsewhere. */
  unwrap(record: CaptureRecord): void {
    this.follower.take(record);
  }

  /** Ends the capture. Returns the lines that say what was done. */
  finish(): string[] {
    const { unreadable, cutOff } = this.follower.finish();
    for (let lost = unreadable + cutOff; lost > 0; lost--) this.#drop('gte-stream');
    this.#flush();

    const read = this.follower.count;
    const { unwrapped, unchanged, dropped, fragments, unjoined } = this.#counts;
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

  #unwrap(packet: FollowedPacket<Held>): Held | undefined {
    const held = packet.fragment && this.#hold(packet, packet.fragment);
    if (!held) this.#strip(packet);
    if (!this.#backlog.isEmpty) this.#flush();
    return held;
  }

  #strip(packet: FollowedPacket<Held>): void {
    const { origin, owners } = packet;
    // Reassembly must not lose a congestion mark (RFC 3168, section 5.3).
    if (origin === 'datagram' && packet.link === 'gue' && owners.some((held) => held.isCongested))
      packet.outer.trafficClass |= ip.Ecn.congested;
    const layer = layerOf(packet);
    const isOpened =
      layer !== undefined &&
      (layer.kind === 'gte' ? this.#opener.openSegment(packet, layer) : this.#opener.open(packet, layer));
    if (origin === 'datagram') this.#settleDatagram(owners, isOpened);
    else if (origin === 'record' && !isOpened) this.#send(packet.record, packet.nesting > 0);
  }

  #give(linkType: number, start: number, limit: number, end: number): void {
    if (this.#stripsAll) {
      this.follower.descend(linkType, start, limit, end);
      return;
    }
    this.follower.record.moveTo(linkType, start, limit, end);
    this.#send(this.follower.record, true);
  }

  /** Only the whole datagram shows whether it is a tunnel's. If it is not, its fragments pass as they came. */
  #hold(packet: FollowedPacket<Held>, { key, depth, link }: Piece): Held {
    const { outline, origin } = packet;
    const layer = outline.at(depth);
    const isGue = link === 'gue';
    if (isGue) this.#opener.warnOfDamage(packet.judge(), depth + 1);
    const trafficClass = layer.ip.version === 0 ? 0 : ip.trafficClass(outline.view, layer.ip.start);
    const isCongested = (trafficClass & ip.ECN_MASK) === ip.Ecn.congested;
    if (origin !== 'record') {
      const outputs = origin === 'datagram' ? packet.owners.flatMap((held) => held.outputs) : [];
      return { outputs, key, isGue, isCongested };
    }
    const output = { record: copyOf(packet.record), isUnwrapped: packet.nesting > 0, waitsFor: 1 };
    this.#backlog.add(output);
    return { outputs: [output], key, isGue, isCongested };
  }

  #settleDatagram(fragments: readonly Held[], isOpened: boolean): void {
    for (const held of fragments) settle(held, isOpened ? 'reassembled' : undefined);
    const { key } = fragments[0] as Held;
    const recent = this.#wasOpened;
    recent.delete(key);
    recent.set(key, isOpened);
    const [oldest = key] = recent.keys();
    if (recent.size > MAX_RECENT_DATAGRAMS) recent.delete(oldest);
  }

  #giveUp(held: Held, why: 'incomplete' | 'oversize'): void {
    const waiting = held.outputs.filter((output) => output.waitsFor > 0).length;
    const isRepeat = waiting < held.outputs.length;
    settle(held, held.isGue ? 'dropped' : undefined);
    if (!held.isGue && why === 'incomplete') this.#counts.unjoined += waiting;
    // The fragments of a datagram are given up together, and count as one dropped packet.
    if (!held.isGue || isRepeat || held.key === this.#lastDropped) return;
    this.#lastDropped = held.key;
    this.#drop('gue-reassembly');
  }

  #send(record: CaptureRecord, isUnwrapped: boolean): void {
    if (this.#backlog.isEmpty) this.#emit(record, isUnwrapped);
    else this.#backlog.add({ record: copyOf(record), isUnwrapped, waitsFor: 0 });
  }

  #flush(): void {
    for (const { record, isUnwrapped, leftOut } of this.#backlog.take()) {
      if (leftOut === 'reassembled') this.#counts.fragments++;
      else if (!leftOut) this.#emit(record, isUnwrapped);
    }
  }

  #emit(record: CaptureRecord, isUnwrapped: boolean): void {
    if (isUnwrapped) this.#counts.unwrapped++;
    else this.#counts.unchanged++;
    this.#write(record);
  }

  #drop(verdict: Verdict): void {
    this.#counts.dropped++;
    this.#remark(`dropped as ${explained(verdict)}`, true);
  }

  #remark(text: string, isFinding: boolean): void {
    this.#notes.add(text, this.follower.count);
    this.hasFinding ||= isFinding;
  }
}

function settle({ outputs }: Held, leftOut: Output['leftOut']): void {
  for (const output of outputs) {
    if (output.waitsFor > 0) Object.assign(output, { waitsFor: 0, leftOut });
  }
}

/** A GTE message, or a datagram of GUE's fragments, starts with the header to strip. */
function layerOf({ outline, link, plane, nesting }: FollowedPacket): Span | undefined {
  if (link === 'gue') return outline.at(0);
  return nesting < MAX_NESTING ? layerToStrip(outline, plane) : undefined;
}
