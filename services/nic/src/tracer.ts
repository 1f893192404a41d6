import type { Batch } from '@underpass/dataplane';
import { type Envelope, recordHop } from '@underpass/fabric';
import type { Observer, PathMeters } from '@underpass/underlay';
import type { Counters } from './counters.ts';

/** Turns the steps of a crossing into hops of the envelope's trace. The meters must start at zero. */
export class Tracer implements Observer {
  readonly #envelope: Envelope;
  readonly #counters: Counters;
  readonly #meters: PathMeters;
  readonly #reported = { senderHost: 0, senderNic: 0, boxes: 0, receiverNic: 0 };
  /** A packet's many pieces often have the same thing to say. */
  readonly #notes = new Set<string>();

  constructor(envelope: Envelope, meters: PathMeters, counters: Counters) {
    this.#counters = counters;
    this.#envelope = envelope;
    this.#meters = meters;
  }

  note(text: string): void {
    this.#notes.add(text);
  }

  step(side: 'sender' | 'receiver', step: string, batch: Batch): void {
    const envelope = this.#envelope;
    const site = side === 'sender' ? envelope.from : envelope.to;
    const summed = {
      senderHost: this.#advance('senderHost'),
      senderNic: this.#advance('senderNic'),
      box: this.#advance('boxes'),
      receiverNic: this.#advance('receiverNic'),
    };
    recordHop(envelope, { service: 'nic', site, step, notes: [...this.#notes], summed }, batch);
    this.#notes.clear();
    // A drop belongs to this hop alone.
    this.#counters.takeDrops(envelope, batch);
  }

  #advance(party: keyof PathMeters): number {
    const before = this.#reported[party];
    this.#reported[party] = this.#meters[party].bytes;
    return this.#reported[party] - before;
  }
}
