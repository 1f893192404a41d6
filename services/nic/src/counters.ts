import type { Batch } from '@underpass/dataplane';
import type { Envelope } from '@underpass/fabric';
import type { Metrics } from '@underpass/service-kit';
import type { PathMeters } from '@underpass/underlay';

const PARTY_LABELS = [
  ['senderHost', 'sender_host'],
  ['senderNic', 'sender_nic'],
  ['boxes', 'box'],
  ['receiverNic', 'receiver_nic'],
] as const;

/** The service's metrics. Probes are in none of them. */
export class Counters {
  readonly #metrics: Metrics;
  readonly #summed = { senderHost: 0, senderNic: 0, boxes: 0, receiverNic: 0 };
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
    metrics.gauge({ name: 'underpass_link_held_bytes', help: 'Bytes in flight on delayed links' }, heldBytes);
  }

  /** Empties the meters, whether or not they count. */
  takeMeters({ probe }: Envelope, meters: PathMeters): void {
    for (const [key] of PARTY_LABELS) {
      if (!probe) this.#summed[key] += meters[key].bytes;
      meters[key].bytes = 0;
    }
  }

  countFrames(frames: Batch): void {
    this.#frames += frames.count;
    for (let index = 0; index < frames.count; index++) this.#bytes += frames.at(index).length;
  }

  /** Counts the envelope's verdicts from `first` on. A packet counts once, however many pieces it lost. */
  countDrops({ probe, from, verdicts }: Envelope, first: number): void {
    if (probe || first === verdicts.length) return;
    const counted = new Set(verdicts.slice(0, first).map(({ id }) => id));
    for (const verdict of verdicts.slice(first)) {
      if ('reason' in verdict && !counted.has(verdict.id)) this.#metrics.drops.add(from, verdict.reason);
      counted.add(verdict.id);
    }
  }
}
