import { Lateness } from './traffic/lateness.ts';
import type { Outcome } from './traffic/ticket.ts';

/** Numbers by name, for names from a closed list. */
export class Counts extends Map<string, number> {
  add(name: string, amount = 1): void {
    this.set(name, (this.get(name) ?? 0) + amount);
  }

  toObject(): Record<string, number> {
    return Object.fromEntries(this);
  }
}

/** What became of some packets. Each one offered is delivered, dropped, or still in flight. */
export class Tally {
  offered = 0;
  inFlight = 0;
  delivered = 0;
  deliveredBytes = 0;
  readonly drops = new Counts();
  readonly packetsByPlane = new Counts();
  readonly bytesByPlane = new Counts();
  /** Packets that were heard of again after their outcome, which stands. */
  duplicate = 0;
  late = 0;
  readonly notices = new Set<string>();
  readonly lateness = new Lateness();

  sent(packets: number): void {
    this.offered += packets;
    this.inFlight += packets;
  }

  /** Packets that were offered when there was no room to send them. */
  refused(packets: number): void {
    this.offered += packets;
    this.drops.add('queue-full', packets);
  }

  settled({ deliveries, drops, latencyMs, message }: Outcome): void {
    if (message && deliveries.length > 0) this.lateness.add(latencyMs, message.envelope.heldMs);
    for (const { plane, packets, bytes } of deliveries) {
      this.inFlight -= packets;
      this.delivered += packets;
      this.deliveredBytes += bytes;
      if (plane === undefined) continue;
      this.packetsByPlane.add(plane, packets);
      this.bytesByPlane.add(plane, bytes);
    }
    for (const reason of drops) this.drops.add(reason);
    this.inFlight -= drops.length;
  }
}
