import type { Direction } from './model.ts';
import type { Sighting } from './sighting.ts';

const SLOTS = 1 << 13;
/** In seconds: how long a host may hold a packet between two devices, and between two that are not told apart. */
const LONGEST_STAY = 0.05;
const LONGEST_UNSEEN_STAY = 0.0005;
/** In seconds. TCP waits longer than this before it sends the same bytes again. */
const LONGEST_GAP = 0.19;
/**
 * A packet is in a loop once it has this many points. It gets a third of them each time that it returns to its
 * sender. A loop may also close outside the tunnels, so a broadcast gets one each time that it comes again at once.
 */
const Loop = { points: 48, forReturn: 16, forRepeat: 1, longestGap: 0.002 } as const;

/**
 * - `shown-again`: the capturing host passed it from one of its devices to another, as from a bond to its port.
 * - `repeat`: it came again on the same device.
 * - `copy`: its sender also sent it to another endpoint, as it does when it floods.
 * - `circling`: it keeps coming round.
 */
export type Recurrence = 'new' | 'shown-again' | 'repeat' | 'copy' | 'circling';

/** A slot is 32 bytes, so that a packet touches one cache line: its time, and then these words. */
const Slot = { fingerprint: 2, firstPacket: 3, first: 4, latest: 5, place: 6, points: 7, words: 8 } as const;

/** Recognises a tunnelled packet that was seen a moment ago. A newer packet takes an older one's slot. */
export class RecentPackets {
  readonly #directions: readonly Direction[];
  readonly #words = new Int32Array(SLOTS * Slot.words);
  readonly #times = new Float64Array(this.#words.buffer);
  #slot = 0;

  /** `directions` is the capture's own list, in which they stand by their numbers. */
  constructor(directions: readonly Direction[]) {
    this.#directions = directions;
  }

  take(sighting: Sighting, direction: Direction): Recurrence {
    const words = this.#words;
    const { time } = sighting;
    const fingerprint = (sighting.fingerprint + sighting.level) | 0;
    const slot = (fingerprint & (SLOTS - 1)) * Slot.words;
    const place = (sighting.device << 1) | (sighting.heading === 'out' ? 1 : 0);
    const gap = time - (this.#times[slot >> 1] ?? 0);
    const isKnown =
      words[slot + Slot.fingerprint] === fingerprint && words[slot + Slot.first] !== 0 && gap <= LONGEST_GAP;
    const isSameDirection = isKnown && words[slot + Slot.latest] === direction.number;
    if (isSameDirection) {
      const isElsewhere = words[slot + Slot.place] !== place;
      if (isElsewhere ? gap <= LONGEST_STAY : sighting.isDeviceUnknown && gap <= LONGEST_UNSEEN_STAY)
        return 'shown-again';
    }
    this.#times[slot >> 1] = time;
    words[slot + Slot.latest] = direction.number;
    words[slot + Slot.place] = place;
    if (isSameDirection) {
      // A multicast stream may well send datagrams that all start alike.
      const isStorm =
        sighting.tunnel.isFlooded &&
        gap <= Loop.longestGap &&
        (sighting.isUnique || sighting.flow.kind !== 'udp');
      return isStorm && this.#isLooping(slot, Loop.forRepeat) ? 'circling' : 'repeat';
    }
    if (isKnown) return this.#elsewhere(slot, direction);
    words[slot + Slot.fingerprint] = fingerprint;
    words[slot + Slot.first] = direction.number;
    words[slot + Slot.firstPacket] = sighting.packet;
    words[slot + Slot.points] = 0;
    return 'new';
  }

  /** After a `copy`: where its original was seen. Only the first caller is told. */
  claimOriginal(): { direction: Direction; packet: number } | undefined {
    const packet = this.#words[this.#slot + Slot.firstPacket] ?? 0;
    this.#words[this.#slot + Slot.firstPacket] = 0;
    return packet > 0 ? { direction: this.#firstOf(this.#slot), packet } : undefined;
  }

  /** The packet is known, and is now in another direction than last time. */
  #elsewhere(slot: number, direction: Direction): Recurrence {
    const first = this.#firstOf(slot);

    this.#slot = slot;
    if (this.#isLooping(slot, direction.to === first.from ? Loop.forReturn : 0)) return 'circling';
    return direction.from === first.from && direction !== first ? 'copy' : 'new';
  }

  #isLooping(slot: number, points: number): boolean {
    const total = Math.min(Loop.points, (this.#words[slot + Slot.points] ?? 0) + points);
    this.#words[slot + Slot.points] = total;
    return total === Loop.points;
  }

  #firstOf(slot: number): Direction {
    return this.#directions[(this.#words[slot + Slot.first] ?? 0) - 1] as Direction;
  }
}
