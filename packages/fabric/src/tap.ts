// Live captures. A watcher holds a short lease on a link, and NICs copy frames out only while one lasts.
//
//   1 if they are control frames:8 | the frames, as in an envelope

import { Reader, Writer } from './binary.ts';
import type { Envelope, Frame } from './envelope.ts';
import type { Fabric, Listener } from './fabric.ts';
import { framesSize, readFrame, writeFrames } from './message.ts';
import { publishLarge, subscribeLarge } from './parts.ts';
import { subjectOf } from './subjects.ts';

/** `ip` is packets as they reach either end. `ethernet` is what passes the first site's interface. */
export const TAP_LAYERS = ['ip', 'ethernet'] as const;
export type TapLayer = (typeof TAP_LAYERS)[number];

const RENEW_MS = 1000;
const LEASE_MS = 3 * RENEW_MS;
const LEASES = subjectOf('tap', 'lease');
const HEADER_SIZE = 1 + 4;

function tapSubject(a: string, b: string, layer: TapLayer): string {
  if (layer === 'ethernet') return subjectOf('tap', 'ethernet', a, b);
  return a < b ? subjectOf('tap', 'frames', a, b) : subjectOf('tap', 'frames', b, a);
}

/** The NIC's side: gives the frames that cross a link to whoever wants them. */
export class WireTap {
  readonly #fabric: Fabric;
  /** When each lease ends, by the subject that its frames go to. */
  readonly #leases = new Map<string, number>();

  constructor(fabric: Fabric) {
    this.#fabric = fabric;
    fabric.subscribe(LEASES, (subject) => {
      this.#leases.set(Buffer.from(subject).toString(), performance.now() + LEASE_MS);
    });
  }

  /** Whether it is worth collecting the packets of this message. */
  wants({ recordWire, from, to }: Envelope): boolean {
    return recordWire || this.isWatched(from, to, 'ip');
  }

  /** The envelope keeps `frames`, so their bytes must be copies if the link goes on to change them. */
  record(envelope: Envelope, frames: readonly Frame[]): void {
    if (envelope.recordWire) for (const frame of frames) envelope.wire.push(frame);
    this.publish([envelope.from, envelope.to], 'ip', frames, envelope.probe);
  }

  isWatched(a: string, b: string, layer: TapLayer): boolean {
    if (this.#leases.size === 0) return false;
    const now = performance.now();
    for (const [subject, end] of this.#leases) if (end < now) this.#leases.delete(subject);
    return this.#leases.has(tapSubject(a, b, layer));
  }

  publish(
    [a, b]: readonly [string, string],
    layer: TapLayer,
    frames: readonly Frame[],
    isControl: boolean,
  ): void {
    if (frames.length === 0 || !this.isWatched(a, b, layer)) return;
    const writer = new Writer(HEADER_SIZE + framesSize(frames));
    writer.u8(Number(isControl));
    writeFrames(writer, frames);
    publishLarge(this.#fabric, tapSubject(a, b, layer), writer.bytes);
  }
}

/** Hears the frames that cross a link in either direction. */
export function watchLink(
  fabric: Fabric,
  [a, b]: readonly [string, string],
  handler: (frames: Frame[], isControl: boolean) => void,
  layer: TapLayer = 'ip',
): Listener {
  const subject = tapSubject(a, b, layer);
  const frames = subscribeLarge(fabric, subject, (bytes) => {
    const reader = new Reader(bytes);
    const isControl = reader.u8() === 1;
    handler(reader.list(readFrame), isControl);
  });
  const renew = (): void => void fabric.publish(LEASES, Buffer.from(subject));
  const timer = setInterval(renew, RENEW_MS).unref();
  renew();
  return {
    stop() {
      clearInterval(timer);
      frames.stop();
    },
  };
}
