import { randomBytes } from 'node:crypto';
import type { Batch } from '@underpass/dataplane';
import type { Envelope, Message } from './envelope.ts';
import type { Fabric, Listener } from './fabric.ts';
import { decodeOrCount, encodeMessage } from './message.ts';
import { publishLarge, subscribeLarge } from './parts.ts';
import type { StageRole } from './routes.ts';
import { subjectOf } from './subjects.ts';

/** `console` stands for whoever sent the packets: their outcome goes to its inbox. */
export type Destination = StageRole | 'console';

/** The flows of one site in one partition. One replica of each role takes them. */
export interface Share {
  readonly site: string;
  readonly partition: number;
}

export function replicaSubject(role: StageRole, id: string): string {
  return subjectOf('data', role, id);
}

/** The site whose service in this role handles the message. */
export function siteOf({ from, to }: Envelope, role: StageRole): string {
  return role === 'decapsulator' ? to : from;
}

/**
 * Copies the batch out of its arena, and sends it to the replica that has its share, or else the given one.
 * Returns false if the broker is away or no replica is there.
 */
export function sendMessage(
  fabric: Fabric,
  to: Destination,
  envelope: Envelope,
  batch: Batch,
  share?: Share,
): boolean {
  if (to === 'console') {
    const { replyTo } = envelope;
    return (
      replyTo === '' || publishLarge(fabric, subjectOf('inbox', replyTo), encodeMessage(envelope, batch))
    );
  }
  const site = share?.site ?? siteOf(envelope, to);
  const id = fabric.routes.replicaFor(to, site, share?.partition ?? envelope.partition, envelope.generation);
  if (id !== undefined) return publishLarge(fabric, replicaSubject(to, id), encodeMessage(envelope, batch));
  if (!envelope.probe) fabric.counters.unsent++;
  return false;
}

export function listenForMessages(
  fabric: Fabric,
  subject: string,
  handler: (message: Message) => void,
): Listener {
  return subscribeLarge(fabric, subject, (bytes) => {
    const message = decodeOrCount(bytes, fabric.counters);
    if (message !== undefined) handler(message);
  });
}

export interface Inbox extends Listener {
  /** Goes into `replyTo`. It is random, so no process hears of an earlier one's packets. */
  readonly name: string;
}

export function openInbox(fabric: Fabric, handler: (message: Message) => void): Inbox {
  const name = randomBytes(8).toString('hex');
  return { name, ...listenForMessages(fabric, subjectOf('inbox', name), handler) };
}
