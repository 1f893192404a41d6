// A packet that only one capture holds was not always lost. This file tells the reasons apart.

import { icmp } from '@underpass/codecs/wire';
import { Direction, type Directions } from './directions.ts';
import { addressText, reverseOf } from './flows.ts';
import type { Pair } from './pair.ts';
import { Mark } from './reading.ts';
import { addressLength, sourceAt } from './shape.ts';
import type { Side } from './side.ts';
import { LEAST_MTU } from './sizes.ts';
import { Floats, Ints } from './tables.ts';

/**
 * Why the other capture could not be expected to hold a packet.
 * - `link-local`: no router forwards it.
 * - `icmp-error`: something between the two captures sent it, to report on another packet.
 * - `before`, `after`: it was due before the other capture's first packet, or after its last.
 * - `incoming`: it was arriving where it was captured, so it cannot have been lost on the way.
 */
export type Excuse = 'link-local' | 'icmp-error' | 'before' | 'after' | 'incoming';

/** What an ICMP "too big" message said. */
export interface ReportedMtu {
  readonly mtu: number;
  readonly reporter: string;
}

/** A conversation has gone silent if this many packets, over this many seconds, get no answer. */
const SILENCE = { packets: 3, seconds: 0.2 } as const;

const Edge = { none: 0, before: 1, after: 2 } as const;
/** Numbers the packets of one path that lie beyond one edge of the other capture, or between the two. */
const stretchOf = (path: number, edge: number): number => path * 3 + edge;

/** Explains the rows of one capture that have no partner in the other. */
export class Absences {
  readonly #pair: Pair;
  readonly #side: Side;
  readonly #directions: Directions;
  /** When the other capture was running, by this one's clock. */
  readonly #running: { readonly start: number; readonly end: number };
  /** For each row that another device shows inside a tunnel: 1. */
  readonly #isTunnelledLater = new Ints();
  readonly #mtus = new Map<number, ReportedMtu>();
  /** For each stretch: its unmatched packets, the ICMP errors about them, and those that expect an answer with their times. */
  readonly #packets = new Ints();
  readonly #errors = new Ints();
  readonly #questions = new Ints();
  readonly #firstQuestion = new Floats();
  readonly #lastQuestion = new Floats();
  #largestArrived = 0;

  constructor(pair: Pair, side: Side, directions: Directions) {
    this.#pair = pair;
    this.#side = side;
    this.#directions = directions;
    this.#running = pair.clock.runOfOther(side);
    for (let row = 1; row <= side.rows; row++) {
      const original = side.originalOf(row);
      if (original !== row && side.shape(row).depth > 0) this.#isTunnelledLater.set(original, 1);
      if (pair.isMatched(side, row)) this.#largestArrived = Math.max(this.#largestArrived, side.size(row));
      else this.#noteUnmatched(row);
    }
  }

  /** Undefined if nothing excuses the packet's absence from the other capture. */
  excuseFor(copy: number): Excuse | undefined {
    const side = this.#side;
    const row = side.originalOf(copy);
    const isTunnelled = side.shape(row).depth > 0 || this.#isTunnelledLater.get(row) !== 0;
    if (side.has(row, Mark.linkLocal | Mark.loopback) && !isTunnelled) return 'link-local';
    const path = side.path.get(row);
    if (side.has(row, Mark.icmpError) && !this.#leaves(path)) return 'icmp-error';
    const edge = this.#edgeOf(row);
    if (edge !== Edge.none && !this.#failedAtEdge(row, edge))
      return edge === Edge.before ? 'before' : 'after';
    return this.#arrives(path) && this.#leaves(reverseOf(path)) ? 'incoming' : undefined;
  }

  /** For a row of RECEIVED: whether it was on its way to SENT's host, so that its absence there is a loss. */
  wasSentBack(copy: number): boolean {
    const { sent, flows } = this.#pair;
    const side = this.#side;
    const row = side.originalOf(copy);
    const path = side.path.get(row);
    // Where both captures hold a conversation and nothing shows which way is which, a gap in either one counts.
    if (this.#directions.ofPath(side, path) !== undefined) return !this.#arrives(path);
    // Nothing on this path got through, so all that can show its direction is what it answers.
    if (this.#arrives(reverseOf(path)) || (sent.hasPath(reverseOf(path)) && !sent.hasPath(path))) return true;
    const question = flows.answerTo(side.view, side.locate(row), side.shape(row), side.captured(row));
    return flows.isInBoth(flows.originOf(question)) && !flows.isInBoth(flows.originOf(side.flow.get(row)));
  }

  /** The smallest MTU that an ICMP error reported for the packet's path. */
  mtuFor(row: number): ReportedMtu | undefined {
    return this.#mtus.get(this.#side.path.get(row));
  }

  #leaves(path: number): boolean {
    const outward = this.#side === this.#pair.sent ? Direction.forward : Direction.back;
    return this.#directions.ofPath(this.#side, path) === outward;
  }

  #arrives(path: number): boolean {
    const inward = this.#side === this.#pair.sent ? Direction.back : Direction.forward;
    return this.#directions.ofPath(this.#side, path) === inward;
  }

  #edgeOf(row: number): number {
    const time = this.#side.time.get(row);
    return time < this.#running.start ? Edge.before : time > this.#running.end ? Edge.after : Edge.none;
  }

  /**
   * A capture file does not say when its recording began or ended, so a path that fails looks like a capture that
   * stops. Answers prove that the path still worked. It is taken to have failed if there are errors, as many
   * losses while both captures ran, a size that never passed, or a silence.
   */
  #failedAtEdge(row: number, edge: number): boolean {
    const side = this.#side;
    const path = side.path.get(row);
    const stretch = stretchOf(path, edge);
    if (this.#errors.get(stretch) > 0) return true;
    if (this.#packets.get(stretchOf(reverseOf(path), edge)) > 0) return false;
    if (this.#packets.get(stretchOf(path, Edge.none)) >= this.#packets.get(stretch)) return true;
    if (side.size(row) > Math.max(this.#largestArrived, LEAST_MTU)) return true;
    const seconds = this.#lastQuestion.get(stretch) - this.#firstQuestion.get(stretch);
    const isSilent = this.#questions.get(stretch) >= SILENCE.packets && seconds >= SILENCE.seconds;
    return isSilent && side.hasPath(reverseOf(path));
  }

  #noteUnmatched(row: number): void {
    const side = this.#side;
    const edge = this.#edgeOf(row);
    if (side.has(row, Mark.icmpError)) this.#noteError(row, edge);
    else this.#noteInStretch(row, edge);
  }

  #noteInStretch(row: number, edge: number): void {
    const side = this.#side;
    const stretch = stretchOf(side.path.get(row), edge);
    const shape = side.shape(row);
    this.#packets.add(stretch, 1);
    if (edge === Edge.none) return;
    if (!shape.isTcp && !this.#pair.flows.answerTo(side.view, side.locate(row), shape, side.captured(row)))
      return;
    if (this.#questions.get(stretch) === 0) this.#firstQuestion.set(stretch, side.time.get(row));
    this.#lastQuestion.set(stretch, side.time.get(row));
    this.#questions.add(stretch, 1);
  }

  #noteError(row: number, edge: number): void {
    const side = this.#side;
    const { ip, transport } = side.shape(row);
    if (!ip || !transport) return;
    const quoted = { ...ip, start: transport.start + icmp.HEADER_LENGTH };
    if (sourceAt(quoted) + 2 * addressLength(quoted) > side.captured(row)) return;
    const at = side.locate(row);
    const path = this.#pair.flows.pathOf(side.view, at, quoted);
    const mtu = mtuIn(side.view, at + transport.start, transport.name);
    // An error from the far host itself, such as for a closed port, shows that the path works.
    if (!this.#arrives(side.path.get(row)) || mtu > 0) this.#errors.add(stretchOf(path, edge), 1);
    if (mtu === 0 || mtu >= (this.#mtus.get(path)?.mtu ?? Number.POSITIVE_INFINITY)) return;
    this.#mtus.set(path, { mtu, reporter: addressText(side.view, at + sourceAt(ip), addressLength(ip)) });
  }
}

/** What a "fragmentation needed" or "packet too big" message reports, or 0 for any other. */
function mtuIn(view: DataView, at: number, protocol: string): number {
  const type = view.getUint8(at + icmp.Field.type);
  if (protocol === 'icmpv6') return type === icmp.TypeV6.tooBig ? view.getUint32(at + icmp.Field.rest) : 0;
  const isTooBig =
    type === icmp.Type.unreachable && view.getUint8(at + icmp.Field.code) === icmp.FRAGMENTATION_NEEDED;
  return isTooBig ? view.getUint16(at + icmp.NEXT_HOP_MTU_FIELD) : 0;
}
