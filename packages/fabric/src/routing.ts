import { randomBytes } from 'node:crypto';
import type { Batch } from '@underpass/dataplane';
import type { Envelope, Message } from './envelope.ts';
import type { Fabric, Listener } from './fabric.ts';
import { decodeOrCount, encodeMessage } from './message.ts';
import { partitionsOf, type Share } from './partitions.ts';
import { publishLarge, subscribeLarge } from './parts.ts';
import { subjectOf, subjectToken } from './subjects.ts';

export type StageRole = 'encapsulator' | 'nic' | 'decapsulator';
/** `console` stands for whoever sent the packets: their outcome goes to its inbox. */
export type Destination = StageRole | 'console';

function subjectFor(destination: Destination, envelope: Envelope, partition: number): string {
  if (destination === 'console') return subjectOf('inbox', envelope.replyTo);
  const site = destination === 'decapsulator' ? envelope.to : envelope.from;
  return subjectOf('data', destination, site, partition);
}

/** The subjects of one replica of a stage, for one site or for all. */
export function stageSubjects(role: StageRole, site: string | undefined, share: Share): string[] {
  const partitions = share.count === 1 ? ['*'] : partitionsOf(share);
  const sites = site === undefined ? '*' : subjectToken(site);
  return partitions.map((partition) => `${subjectOf('data', role)}.${sites}.${partition}`);
}

/** Copies the batch out of its arena and sends it to the reader of `partition`. False if the broker is away. */
export function sendMessage(
  fabric: Fabric,
  to: Destination,
  envelope: Envelope,
  batch: Batch,
  partition = envelope.partition,
): boolean {
  if (to === 'console' && envelope.replyTo === '') return true;
  return publishLarge(fabric, subjectFor(to, envelope, partition), encodeMessage(envelope, batch));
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
  readonly subject: string;
}

export function openInbox(fabric: Fabric, handler: (message: Message) => void): Inbox {
  const name = randomBytes(8).toString('hex');
  const subject = subjectOf('inbox', name);
  return { name, subject, ...listenForMessages(fabric, subject, handler) };
}
