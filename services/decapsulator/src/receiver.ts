import {
  type Arena,
  Batch,
  Decapsulator,
  Merger,
  type PlaneName,
  type SiteSettings,
} from '@underpass/dataplane';
import { type Envelope, notePlane, recordHop } from '@underpass/fabric';
import type { Etr } from '@underpass/mapping';
import { arrivalNotes } from './notes.ts';

export interface PlaneTotals {
  packets: number;
  bytes: number;
}

/** One site's receiving host: it takes what the NIC hands up, and gives what the stack is to get. */
export class Receiver {
  readonly engine: Decapsulator;
  readonly totals = new Map<PlaneName, PlaneTotals>();
  badInnerChecksums = 0;
  merged = 0;
  readonly #site: string;
  readonly #etr: Pick<Etr, 'observe'>;
  readonly #merger: Merger;
  readonly #inner = new Batch();
  readonly #joined = new Batch();

  constructor(
    arena: Arena,
    site: string,
    settings: SiteSettings,
    etr: Pick<Etr, 'observe'>,
    onRefusal: (sentence: string) => void,
  ) {
    this.engine = new Decapsulator(arena, settings, { onRefusal });
    this.#site = site;
    this.#etr = etr;
    this.#merger = new Merger(arena, this.engine.meter, 'final');
  }

  /** The result is valid until the next call. */
  receive(envelope: Envelope, batch: Batch): Batch {
    const inner = this.#decapsulate(envelope, batch);
    return this.engine.arrival.site.nic.gro && inner.count > 1 ? this.#merge(envelope, inner) : inner;
  }

  #decapsulate(envelope: Envelope, batch: Batch): Batch {
    const { engine } = this;
    const inner = this.#inner;
    const summedBefore = engine.meter.bytes;
    inner.clear();
    engine.anyEid = envelope.directed;
    for (let index = 0; index < batch.count; index++) {
      const before = inner.count;
      const verdictsBefore = inner.verdictCount;
      const frame = batch.at(index);
      const { id } = frame;
      engine.decapsulate(frame, inner);
      if (inner.count > before) this.#count(before);
      if (!envelope.fromEndpoint || inner.verdictCount > verdictsBefore) continue;
      // No encapsulator has named the plane of a program's frame, and each of its GUE fragments has its own id.
      if (engine.arrival.plane) notePlane(envelope, id, engine.arrival.plane.name);
      if (inner.count === before) inner.judge(id, 'merged');
    }
    if (envelope.trace) {
      const notes = arrivalNotes(engine.arrival, inner.verdictCount === 0 && inner.count > 0);
      this.#record(envelope, { step: 'decapsulate', notes, summedBefore }, inner);
    }
    return inner;
  }

  #count(first: number): void {
    const { arrival } = this.engine;
    if (!arrival.plane) return;
    let totals = this.totals.get(arrival.plane.name);
    if (!totals) {
      totals = { packets: 0, bytes: 0 };
      this.totals.set(arrival.plane.name, totals);
    }
    totals.packets += this.#inner.count - first;
    for (let index = first; index < this.#inner.count; index++) totals.bytes += this.#inner.at(index).length;
    if (arrival.innerChecksum === 'bad') this.badInnerChecksums++;
    this.#etr.observe(arrival);
  }

  #merge(envelope: Envelope, inner: Batch): Batch {
    const joined = this.#joined;
    const summedBefore = this.engine.meter.bytes;
    joined.clear();
    this.#merger.merge(inner, joined);
    this.merged += inner.count - joined.count;
    if (envelope.trace) {
      const notes = [`Receive offload (GRO) made ${joined.count} of the ${inner.count} pieces.`];
      this.#record(envelope, { step: 'merge', notes, summedBefore }, joined);
    }
    return joined;
  }

  #record(
    envelope: Envelope,
    hop: { step: string; notes: string[]; summedBefore: number },
    result: Batch,
  ): void {
    const { step, notes, summedBefore } = hop;
    const summed = { receiverHost: this.engine.meter.bytes - summedBefore };
    recordHop(envelope, { service: 'decapsulator', site: this.#site, step, notes, summed }, result);
  }
}
