import type { Peer } from '../peers/peer.ts';
import type { SavedPacket } from './saved-packet.ts';

/** Time for three Map-Requests. */
export const LONGEST_WAIT_MS = 3000;
const MOST_PACKETS = 1024;
const MOST_BYTES = 4 * 1024 * 1024;

export interface Waiting {
  readonly packet: SavedPacket;
  /** The site that a flooded or bridged frame is for. */
  readonly peer: Peer | undefined;
  readonly deadline: number;
}

/** Packets that wait for a mapping, in the order in which they came. */
export class WaitingRoom {
  #waiting: Waiting[] = [];
  #bytes = 0;

  get count(): number {
    return this.#waiting.length;
  }

  get isFull(): boolean {
    return this.count >= MOST_PACKETS || this.#bytes >= MOST_BYTES;
  }

  add(waiting: Waiting): void {
    this.#waiting.push(waiting);
    this.#bytes += waiting.packet.bytes.length;
  }

  takeAll(): Waiting[] {
    const all = this.#waiting;
    this.#waiting = [];
    this.#bytes = 0;
    return all;
  }

  /** Returns how many packets it gave up. */
  expire(now: number): number {
    if (now < (this.#waiting[0]?.deadline ?? Number.POSITIVE_INFINITY)) return 0;
    const all = this.takeAll();
    for (const waiting of all) if (waiting.deadline > now) this.add(waiting);
    return all.length - this.count;
  }
}
