import type { Batch, DropReason, Plane } from '@underpass/dataplane';

export interface Totals {
  packets: number;
  bytes: number;
}

/** Inner packets and their bytes, by plane. */
export class PlaneTotals extends Map<Plane, Totals> {
  add(plane: Plane, packets: number, bytes: number): void {
    const totals = this.get(plane);
    if (totals === undefined) {
      this.set(plane, { packets, bytes });
    } else {
      totals.packets += packets;
      totals.bytes += bytes;
    }
  }
}

/** What the data path has done. Metrics read it at scrape time. */
export class Counters {
  readonly encapsulated = new PlaneTotals();
  readonly decapsulated = new PlaneTotals();
  mergedSegments = 0;
  /** One large packet, or one run of datagrams under UDP GSO or GRO, is one transfer. */
  readonly transfers = { deviceRead: 0, deviceWrite: 0, socketSend: 0, socketReceive: 0 };
  readonly drop: (reason: DropReason, packets?: number) => void;

  constructor(drop: Counters['drop']) {
    this.drop = drop;
  }

  countVerdicts(batch: Batch): void {
    for (let index = 0; index < batch.verdictCount; index++) {
      const verdict = batch.verdictAt(index);
      if (verdict === 'merged') this.mergedSegments++;
      else this.drop(verdict);
    }
  }
}
