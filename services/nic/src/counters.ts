import type { Batch } from '@underpass/dataplane';
import { type Envelope, forEachNewDrop, takeVerdicts } from '@underpass/fabric';
import type { Metrics } from '@underpass/service-kit';
import type { PathMeters } from '@underpass/underlay';

const PARTY_LABELS = [
  ['senderHost', 'sender_host'],
  ['senderNic', 'sender_nic'],
  ['boxes', 'box'],
  ['receiverNic', 'receiver_nic'],
] as const;

/** The service's metrics. Probes and control messages are in one of their own, and no other. */
export class Counters {
  readonly #metrics: Metrics;
  readonly #summed = { senderHost: 0, senderNic: 0, boxes: 0, receiverNic: 0 };
  readonly #controlFrames = new Map<string, number>([['delivered', 0]]);
  duplicates = 0;
  #frames = 0;
  #bytes = 0;

  constructor(metrics: Metrics, heldBytes: () => number) {
    this.#metrics = metrics;
    metrics.counter(
      { name: 'underpass_checksum_bytes_total', help: 'Bytes summed for checksums', labels: ['party'] },
      () => PARTY_LABELS.map(([key, party]) => [{ party }, this.#summed[key]] as const),
    );
    metrics.counter(
      { name: 'underpass_wire_frames_total', help: 'Frames that crossed a link' },
      () => this.#frames,
    );
    metrics.counter(
      { name: 'underpass_wire_bytes_total', help: 'Bytes that crossed a link, from the outer IP header on' },
      () => this.#bytes,
    );
    metrics.counter(
      { name: 'underpass_wire_duplicates_total', help: 'Frames that a link delivered a second time' },
      () => this.duplicates,
    );
    metrics.counter(
      {
        name: 'underpass_control_frames_total',
        help: 'Frames on links that are no traffic, such as probes, by their drop reason or as delivered',
        labels: ['outcome'],
      },
      () => Array.from(this.#controlFrames, ([outcome, count]) => [{ outcome }, count]),
    );
    metrics.gauge({ name: 'underpass_link_held_bytes', help: 'Bytes in flight on delayed links' }, heldBytes);
  }

  /** Forgets the traffic of the warm-up. */
  reset(): void {
    for (const [key] of PARTY_LABELS) this.#summed[key] = 0;
    this.#frames = 0;
    this.#bytes = 0;
    this.#controlFrames.set('delivered', 0);
  }

  /** Empties the meters, whether or not they count. */
  takeMeters({ probe }: Envelope, meters: PathMeters): void {
    for (const [key] of PARTY_LABELS) {
      if (!probe) this.#summed[key] += meters[key].bytes;
      meters[key].bytes = 0;
    }
  }

  countFrames({ probe }: Envelope, frames: Batch): void {
    if (probe) {
      this.countControl('delivered', frames.count);
      return;
    }
    this.#frames += frames.count;
    for (let index = 0; index < frames.count; index++) this.#bytes += frames.at(index).length;
  }

  /** Counts the batch's drops, and moves its verdicts into the envelope. */
  takeDrops(envelope: Envelope, batch: Batch): void {
    forEachNewDrop(envelope, batch, (reason) =>
      envelope.probe ? this.countControl(reason) : this.#metrics.drops.add(envelope.from, reason),
    );
    takeVerdicts(envelope, batch);
  }

  countControl(outcome: string, frames = 1): void {
    this.#controlFrames.set(outcome, (this.#controlFrames.get(outcome) ?? 0) + frames);
  }
}
