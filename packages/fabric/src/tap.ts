// Live captures. A watcher holds a short lease on a link, and NICs copy frames out only while one lasts.

import { Reader, Writer } from './binary.ts';
import type { Envelope, Frame } from './envelope.ts';
import type { Fabric, Listener } from './fabric.ts';
import { framesSize, readFrame, writeFrames } from './message.ts';
import { publishLarge, subscribeLarge } from './parts.ts';
import { subjectOf } from './subjects.ts';

const RENEW_MS = 1000;
const LEASE_MS = 3 * RENEW_MS;
const LEASES = subjectOf('tap', 'lease');
const COUNT_SIZE = 4;

function framesSubject(a: string, b: string): string {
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

  /** Whether it is worth collecting the frames of this message. */
  wants(envelope: Envelope): boolean {
    return envelope.recordWire || this.#watchedSubject(envelope) !== undefined;
  }

  /** The envelope keeps `frames`, so their bytes must be copies if the link goes on to change them. */
  record(envelope: Envelope, frames: readonly Frame[]): void {
    if (envelope.recordWire) for (const frame of frames) envelope.wire.push(frame);
    const subject = this.#watchedSubject(envelope);
    if (subject === undefined || frames.length === 0) return;
    const writer = new Writer(COUNT_SIZE + framesSize(frames));
    writeFrames(writer, frames);
    publishLarge(this.#fabric, subject, writer.bytes);
  }

  #watchedSubject({ from, to }: Envelope): string | undefined {
    if (this.#leases.size === 0) return undefined;
    const now = performance.now();
    for (const [subject, end] of this.#leases) if (end < now) this.#leases.delete(subject);
    const subject = framesSubject(from, to);
    return this.#leases.has(subject) ? subject : undefined;
  }
}

/** Hears the frames that cross a link in either direction, from the outer IP header on. */
export function watchLink(
  fabric: Fabric,
  [a, b]: readonly [string, string],
  handler: (frames: Frame[]) => void,
): Listener {
  const subject = framesSubject(a, b);
  const frames = subscribeLarge(fabric, subject, (bytes) => handler(new Reader(bytes).list(readFrame)));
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
