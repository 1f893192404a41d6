import type { Direction } from './model.ts';
import type { Sighting } from './sighting.ts';

const SLOTS = 1 << 13;
/** In seconds: how long a host may hold a packet between two devices, and between two that are not told apart. */
const LONGEST_STAY = 0.05;
const LONGEST_UNSEEN_STAY = 0.0005;
/** In seconds. TCP waits longer than this before it sends the same bytes again. */
const LONGEST_GAP = 0.19;
/** A packet that returns to its sender this often is in a loop, and not merely routed back once. */
const LOOPING_RETURNS = 3;

/**
 * - `shown-again`: the capturing host passed it from one of its devices to another, as from a bond to its port.
 * - `repeat`: it came again on the same device.
 * - `copy`: its sender also sent it to another endpoint, as it does when it floods.
 * - `circling`: it keeps coming back to the endpoint that first sent it.
 */
export type Recurrence = 'new' | 'shown-again' | 'repeat' | 'copy' | 'circling';

class Slot {
  fingerprint = 0;
  time: number = Number.NEGATIVE_INFINITY;
  firstPacket = 0;
  first: Direction | undefined;
  latest: Direction | undefined;
  device = 0;
  heading: Sighting['heading'];
  returns = 0;
}

/** Recognises a tunnelled packet that was seen a moment ago. A newer packet takes an older one's slot. */
export class RecentPackets {
  readonly #slots = new Array<Slot | undefined>(SLOTS);
  #copied = new Slot();

  take(sighting: Sighting, direction: Direction): Recurrence {
    const { time, device, heading } = sighting;
    const fingerprint = (sighting.fingerprint + sighting.level) | 0;
    const place = fingerprint & (SLOTS - 1);
    const slot = this.#slots[place] ?? new Slot();
    this.#slots[place] = slot;
    const gap = time - slot.time;
    const isKnown = slot.fingerprint === fingerprint && gap <= LONGEST_GAP;
    const isSameDirection = isKnown && slot.latest === direction;
    if (isSameDirection) {
      const isElsewhere = slot.device !== device || slot.heading !== heading;
      if (isElsewhere ? gap <= LONGEST_STAY : sighting.isDeviceUnknown && gap <= LONGEST_UNSEEN_STAY)
        return 'shown-again';
    }
    slot.time = time;
    slot.latest = direction;
    slot.device = device;
    slot.heading = heading;
    if (!isKnown) {
      slot.fingerprint = fingerprint;
      slot.first = direction;
      slot.firstPacket = sighting.packet;
      slot.returns = 0;
      return 'new';
    }
    this.#copied = slot;
    if (isSameDirection) return 'repeat';
    const { first = direction } = slot;
    if (direction.to === first.from) slot.returns++;
    if (slot.returns >= LOOPING_RETURNS) return 'circling';
    return direction.from === first.from && direction !== first ? 'copy' : 'new';
  }

  /** After a `copy`: where its original was seen. Only the first caller is told. */
  claimOriginal(): { direction: Direction; packet: number } | undefined {
    const { first, firstPacket } = this.#copied;
    this.#copied.firstPacket = 0;
    return first && firstPacket > 0 ? { direction: first, packet: firstPacket } : undefined;
  }
}
