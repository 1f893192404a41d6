import type { Batch, DropReason, Plane } from '@underpass/dataplane';

/** Inner packets and their bytes. */
export class Totals {
  packets = 0;
  bytes = 0;

  add(packets: number, bytes: number): void {
    this.packets += packets;
    this.bytes += bytes;
  }
}

export class PlaneTotals extends Map<Plane, Totals> {
  of(plane: Plane): Totals {
    let totals = this.get(plane);
    if (totals === undefined) {
      totals = new Totals();
      this.set(plane, totals);
    }
    return totals;
  }
}

export class Drops extends Map<DropReason, number> {
  add(reason: DropReason, packets: number): void {
    this.set(reason, (this.get(reason) ?? 0) + packets);
  }
}

/** Whoever the packet was to or from. */
interface Party {
  readonly drops: Drops;
}

/** What one site's data path has done. Metrics read it at scrape time. */
export class Counters {
  readonly encapsulated = new PlaneTotals();
  readonly decapsulated = new PlaneTotals();
  readonly drops = new Drops();
  mergedSegments = 0;
  /** What the host says to a TUN device's link, on which there is no one else. */
  linkLocalPackets = 0;
  /** One large packet, or one run of datagrams under UDP GSO or GRO, is one transfer. */
  readonly transfers = { deviceRead: 0, deviceWrite: 0, socketSend: 0, socketReceive: 0 };
  readonly #onDrop: (reason: DropReason, packets: number) => void;

  constructor(onDrop: (reason: DropReason, packets: number) => void) {
    this.#onDrop = onDrop;
  }

  drop(reason: DropReason, packets = 1, peer?: Party): void {
    this.drops.add(reason, packets);
    peer?.drops.add(reason, packets);
    this.#onDrop(reason, packets);
  }

  countVerdicts(batch: Batch, peer?: Party): void {
    for (let index = 0; index < batch.verdictCount; index++) {
      const verdict = batch.verdictAt(index);
      if (verdict === 'merged') this.mergedSegments++;
      else this.drop(verdict, 1, peer);
    }
  }
}
