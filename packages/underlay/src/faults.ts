import type { Address } from '@underpass/codecs';
import { EtherType, Protocol, transport } from '@underpass/codecs/wire';
import type { Batch, DropReason, Packet } from '@underpass/dataplane';
import type { Crossing } from './crossing.ts';
import { type Direction, etherTypeOf, frameCheck } from './frame.ts';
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
  readonly #losses: Random;
  readonly #damages: Random;
  readonly #reorders: Random;

  constructor(link: LinkSettings, direction: Direction, damage: Damage, traffic: keyof typeof Traffic) {
    const first = (Traffic[traffic] + direction) * Stream.count;
    this.#direction = direction;
    this.#link = link;
    this.#damage = damage;
    this.#losses = new Random(link.seed, first + Stream.loss);
    this.#damages = new Random(link.seed, first + Stream.corrupt);
    this.#reorders = new Random(link.seed, first + Stream.reorder);
  }

  strikesAt(place: DamagePlace): boolean {
    return this.#link.corrupt > 0 && this.#link.corruptAt === place;
  }

  /** No frame check sees this damage: it is computed afterwards. */
  strikeInMemory(batch: Batch, crossing: Crossing, owner: string): void {
    forEach(batch, (packet) => {
      const { corrupt } = this.#link;
      // A checksum that is yet to be made will vouch for the damage, so TCP finds nothing to send again.
      const isUnguarded =
        isReliable(packet, crossing) && (packet.checksum === 'partial' || packet.checksum === 'deferred');
      const bytes = isUnguarded ? streamBytes(packet) : packet.bytes();
      const isStruck = isUnguarded
        ? this.#damages.chance(corrupt)
        : this.#strikes(packet, this.#damages, corrupt, crossing);
      if (!isStruck || bytes.length === 0) return;
      this.#damage(bytes, this.#damages);
      crossing.observer?.note(`The packet is damaged in the memory of ${owner}.`);
    });
  }

  strikeOnWire(batch: Batch, crossing: Crossing, isZeroPass: boolean): void {
    const { loss, corrupt, failedLocators } = this.#link;
    if (failedLocators.length + loss > 0) sift(batch, (packet) => this.#whyLost(packet, crossing));
    if (!this.strikesAt('wire')) return;
    sift(batch, (packet) =>
      this.#strikes(packet, this.#damages, corrupt, crossing)
        ? this.#damageFrame(packet, isZeroPass ? EtherType.zeroPass : etherTypeOf(packet), crossing)
        : undefined,
    );
  }

  /** For a frame that is of no use if it is damaged. `packet` is absent if it has no addresses. */
  loses(packet?: Packet): boolean {
    const { loss, corrupt } = this.#link;
    if (packet && this.#hasFailed(packet)) return true;
    return this.#losses.chance(loss) || (this.strikesAt('wire') && this.#damages.chance(corrupt));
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

  #whyLost(packet: Packet, crossing: Crossing): DropReason | undefined {
    const { loss } = this.#link;
    if (this.#hasFailed(packet)) return dropForGood(packet, crossing, 'locator-failed');
    if (loss === 1) return dropForGood(packet, crossing, 'link-loss');
    return loss > 0 && this.#strikes(packet, this.#losses, loss, crossing) ? 'link-loss' : undefined;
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
  #strikes(packet: Packet, random: Random, share: number, crossing: Crossing): boolean {
    if (!isReliable(packet, crossing)) return random.chance(share);
    let retransmissions = 0;
    while (retransmissions < MAX_RETRANSMISSIONS && random.chance(share)) retransmissions++;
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
