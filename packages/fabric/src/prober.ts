import type { Batch } from '@underpass/dataplane';
import { type Envelope, type Message, newEnvelope } from './envelope.ts';
import type { Fabric } from './fabric.ts';
import { type Inbox, openInbox, sendMessage } from './routing.ts';

export type ProbePath = Pick<Envelope, 'from' | 'to'> & Partial<Pick<Envelope, 'partition' | 'plane'>>;

export interface ProbeOutcome extends Message {
  /** The decapsulator took the probe, and nothing of it was dropped on the way. */
  readonly delivered: boolean;
}

/** Sends an encapsulator's own packets down the data path, and hears what became of them. */
export class Prober {
  readonly #fabric: Fabric;
  readonly #inbox: Inbox;
  readonly #waiting = new Map<number, (message?: Message) => void>();
  #job = 0;

  constructor(fabric: Fabric) {
    this.#fabric = fabric;
    this.#inbox = openInbox(fabric, (message) => this.#waiting.get(message.envelope.job)?.(message));
  }

  send(path: ProbePath, batch: Batch, timeoutMs: number): Promise<ProbeOutcome | undefined> {
    this.#job = (this.#job + 1) >>> 0;
    const job = this.#job;
    const envelope = newEnvelope({ ...path, job, replyTo: this.#inbox.name, directed: true, probe: true });
    sendMessage(this.#fabric, 'nic', envelope, batch);
    return new Promise((resolve) => {
      const finish = (message?: Message): void => {
        clearTimeout(timer);
        this.#waiting.delete(job);
        resolve(message && { ...message, delivered: isDelivered(message) });
      };
      const timer = setTimeout(finish, timeoutMs).unref();
      this.#waiting.set(job, finish);
    });
  }

  stop(): void {
    this.#inbox.stop();
    for (const finish of this.#waiting.values()) finish();
  }
}

function isDelivered({ envelope, packets }: Message): boolean {
  return packets.length > 0 && envelope.verdicts.every(({ reason }) => reason === 'merged');
}
