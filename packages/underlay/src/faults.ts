import type { Address } from '@underpass/codecs';
import { EtherType, Protocol, transport } from '@underpass/codecs/wire';
import type { Arena, Batch, DropReason, Packet } from '@underpass/dataplane';
import type { Crossing } from './crossing.ts';
import { hashFlow } from './flow.ts';
import { type Direction, etherTypeOf, frameCheck } from './frame.ts';
import { type Draw, drawLosses } from './losses.ts';
import { Random } from './random.ts';
import type { DamagePlace, LinkSettings } from './settings.ts';
import { forEach, sift } from './sift.ts';

/** Changes a frame's bytes in place. */
export type Damage = (bytes: Uint8Array, random: Random) => void;

export const flipBit: Damage = (bytes, random) => {
  const at = random.below(bytes.length);
  bytes[at] = (bytes[at] ?? 0) ^ (1 << random.below(8));
};

/** Linux's shortest retransmission timeout. */
const RETRANSMISSION_MS = 200;
/** The last one always gets through, which bounds the delay. */
const MAX_RETRANSMISSIONS = 3;
/** The most frames that overtake a reordered one within its batch. */
const MAX_OVERTAKERS = 3;
const Stream = { loss: 0, corrupt: 1, reorder: 2, count: 3 } as const;
/** Each has streams of its own, for both directions, so that none shifts the faults of another. */
const Traffic = { data: 0, probes: 2, discovery: 4 } as const;
/** These are numbered after all of the streams above, because renumbering would change what a seed does. */
const LaterStream = { first: 6 * Stream.count, jitter: 0, duplicate: 1, count: 2 } as const;

/** Whether the link may lose, harm, repeat or hold back one frame and not another. */
export function hasFaults(link: LinkSettings): boolean {
  return losesFrames(link) || link.corrupt + link.reorder + link.duplicate + link.jitterMs > 0;
}

function losesFrames({ loss, failedLocators, failedPaths, hiddenMtu }: LinkSettings): boolean {
  return loss + failedLocators.length + failedPaths.length > 0 || hiddenMtu !== undefined;
}

/** GTE's segments have no TCP stack behind them, so the link stands in for it. A probe is sent only once. */
export function isReliable({ ip }: Packet, { isProbe, hasTcpStack }: Crossing): boolean {
  return !isProbe && !hasTcpStack && ip.version !== 0 && ip.protocol === Protocol.tcp;
}

/** For a drop that sending the frame again would not mend. */
export function dropForGood(packet: Packet, crossing: Crossing, reason: DropReason): DropReason {
  if (isReliable(packet, crossing)) {
    crossing.breaksConnection = true;
    crossing.observer?.note('Sending the TCP segment again does not help, so its connection breaks.');
  }
  return reason;
}

/**
 * The faults of one direction of a link. Each kind draws from its own stream, frame by frame, so the
 * frames that it strikes depend on the seed and not on how they were batched. `packet.ip` must be filled.
 */
export class Faults {
  readonly #link: LinkSettings;
  readonly #direction: Direction;
  readonly #damage: Damage;
  readonly #isLost: Draw;
  readonly #isDamaged: Draw;
  readonly #damages: Random;
  readonly #reorders: Random;
  readonly #jitters: Random;
  readonly #duplicates: Random;
  readonly #failedPaths: ReadonlySet<number>;

  constructor(link: LinkSettings, direction: Direction, damage: Damage, traffic: keyof typeof Traffic) {
    const first = (Traffic[traffic] + direction) * Stream.count;
    const later = LaterStream.first + (Traffic[traffic] + direction) * LaterStream.count;
    this.#direction = direction;
    this.#link = link;
    this.#damage = damage;
    this.#isLost = drawLosses(new Random(link.seed, first + Stream.loss), link.loss, link.lossBurst);
    this.#damages = new Random(link.seed, first + Stream.corrupt);
    this.#isDamaged = () => this.#damages.chance(link.corrupt);
    this.#reorders = new Random(link.seed, first + Stream.reorder);
    this.#jitters = new Random(link.seed, later + LaterStream.jitter);
    this.#duplicates = new Random(link.seed, later + LaterStream.duplicate);
    this.#failedPaths = new Set(link.failedPaths);
  }

  strikesAt(place: DamagePlace): boolean {
    return this.#link.corrupt > 0 && this.#link.corruptAt === place;
  }

  /** No frame check sees this damage: it is computed afterwards. */
  strikeInMemory(batch: Batch, crossing: Crossing, owner: string): void {
    forEach(batch, (packet) => {
      // A checksum that is yet to be made will vouch for the damage, so TCP finds nothing to send again.
      const isUnguarded =
        isReliable(packet, crossing) && (packet.checksum === 'partial' || packet.checksum === 'deferred');
      const bytes = isUnguarded ? streamBytes(packet) : packet.bytes();
      const isStruck = isUnguarded ? this.#isDamaged() : this.#strikes(packet, this.#isDamaged, crossing);
      if (!isStruck || bytes.length === 0) return;
      this.#damage(bytes, this.#damages);
      crossing.observer?.note(`The packet is damaged in the memory of ${owner}.`);
    });
  }

  strikeOnWire(batch: Batch, crossing: Crossing, isZeroPass: boolean): void {
    if (losesFrames(this.#link)) sift(batch, (packet) => this.#whyLost(packet, crossing));
    if (!this.strikesAt('wire')) return;
    sift(batch, (packet) =>
      this.#strikes(packet, this.#isDamaged, crossing)
        ? this.#damageFrame(packet, isZeroPass ? EtherType.zeroPass : etherTypeOf(packet), crossing)
        : undefined,
    );
  }

  /** For a frame that is of no use if it is damaged. `packet` is absent if it has no addresses. */
  loses(packet?: Packet): boolean {
    if (packet && this.#hasFailed(packet)) return true;
    return this.#isLost() || (this.strikesAt('wire') && this.#isDamaged());
  }

  reorder(batch: Batch, crossing: Crossing): void {
    const random = this.#reorders;
    const places = batch.packets().map((packet, index) => {
      const isLate = !isReliable(packet, crossing) && random.chance(this.#link.reorder);
      return { packet, isLate, place: isLate ? index + random.below(MAX_OVERTAKERS) + 1.5 : index };
    });
    const last = places.at(-1);
    if (last?.isLate) crossing.stragglerId = last.packet.id;
    if (places.some(({ isLate }) => isLate))
      crossing.observer?.note('The link lets later frames overtake it.');
    places.sort((a, b) => a.place - b.place);
    for (const [index, { packet }] of places.entries()) batch.replace(index, packet);
  }

  /** A packet that is in several frames arrives with the slowest of them. */
  delay(batch: Batch, crossing: Crossing): void {
    const { delayMs, jitterMs } = this.#link;
    crossing.delayMs += delayMs;
    if (jitterMs === 0) return;
    const offsets = new Map<number, number>();
    forEach(batch, ({ id }) => {
      const offsetMs = (2 * this.#jitters.fraction() - 1) * jitterMs;
      offsets.set(id, Math.max(offsetMs, offsets.get(id) ?? -delayMs));
    });
    crossing.jitterMs = offsets;
  }

  /** Puts each copy right behind its frame, under the same id. TCP would discard the copy of a segment. */
  duplicate(batch: Batch, crossing: Crossing, arena: Arena): void {
    if (this.#link.duplicate === 0) return;
    const frames = batch.packets();
    batch.count = 0;
    for (const frame of frames) {
      batch.add(frame);
      const isRepeated = !isReliable(frame, crossing) && this.#duplicates.chance(this.#link.duplicate);
      if (!isRepeated || !arena.fits(1, frame.length)) continue;
      batch.add(arena.load(frame.bytes(), frame.kind, frame.id));
      crossing.duplicates++;
      crossing.observer?.note('The link delivers the frame twice.');
    }
  }

  #whyLost(packet: Packet, crossing: Crossing): DropReason | undefined {
    const { loss, hiddenMtu = Number.POSITIVE_INFINITY } = this.#link;
    const { ip } = packet;
    if (this.#hasFailed(packet)) return dropForGood(packet, crossing, 'locator-failed');
    if (this.#isOnFailedPath(packet, crossing)) return dropForGood(packet, crossing, 'path-failed');
    // The frame may start with a zero-pass header, which no MTU counts.
    const length = ip.version === 0 ? packet.length : packet.end - ip.start;
    if (length > hiddenMtu) return dropForGood(packet, crossing, 'hidden-mtu');
    if (loss === 1) return dropForGood(packet, crossing, 'link-loss');
    return loss > 0 && this.#strikes(packet, this.#isLost, crossing) ? 'link-loss' : undefined;
  }

  /**
   * Probes take a path that works, if there is one. The outage to be studied is the one in which the peer
   * looks healthy, and a probe on the failed path would make the sender give up the whole locator instead.
   */
  #isOnFailedPath(packet: Packet, { isProbe, observer }: Crossing): boolean {
    const { paths, seed } = this.#link;
    if (this.#failedPaths.size === 0) return false;
    if (isProbe || packet.ip.version === 0) return this.#failedPaths.size === paths;
    const path = hashFlow(packet, seed) % paths;
    observer?.note(`The flow hashes to path ${path}.`);
    return this.#failedPaths.has(path);
  }

  #hasFailed({ ip, memory }: Packet): boolean {
    if (this.#link.failedLocators.length === 0) return false;
    const isAt = (at: number, address: Address): boolean =>
      address.length === ip.addressLength &&
      address.every((byte, index) => memory.bytes[at + index] === byte);
    const isEnd = (address: Address): boolean => isAt(ip.source, address) || isAt(ip.destination, address);
    return ip.version !== 0 && this.#link.failedLocators.some(isEnd);
  }

  /** An undamaged frame would pass the check, so only a damaged one is put to it. */
  #damageFrame(packet: Packet, etherType: number, { observer }: Crossing): DropReason | undefined {
    const sent = frameCheck(packet, etherType, this.#direction);
    this.#damage(packet.bytes(), this.#damages);
    if (!this.#link.frameCheck) {
      observer?.note('The frame is damaged on a wire that has no frame check.');
      return undefined;
    }
    const received = frameCheck(packet, etherType, this.#direction);
    observer?.note(`The frame is damaged on the wire: its CRC-32 was ${hex(sent)}, and is ${hex(received)}.`);
    return received === sent ? undefined : 'bad-frame-check';
  }

  /** A reliable segment is never struck. It is late by as many tries as would have been. */
  #strikes(packet: Packet, draw: Draw, crossing: Crossing): boolean {
    if (!isReliable(packet, crossing)) return draw();
    let retransmissions = 0;
    while (retransmissions < MAX_RETRANSMISSIONS && draw()) retransmissions++;
    if (retransmissions === 0) return false;
    const lateMs = retransmissions * RETRANSMISSION_MS;
    crossing.retransmit(lateMs);
    crossing.observer?.note(`A TCP segment is lost or damaged. Sending it again takes ${lateMs} ms.`);
    return false;
  }
}

function streamBytes({ ip, view, memory }: Packet): Uint8Array {
  return memory.bytes.subarray(ip.transport + transport.headerLength(view, ip), ip.end);
}

function hex(crc: number): string {
  return `0x${crc.toString(16).padStart(8, '0')}`;
}
