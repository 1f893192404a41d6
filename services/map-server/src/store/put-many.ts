import { randomUUID } from 'node:crypto';
import type { Fabric } from '@underpass/fabric';

export interface KeyValue {
  readonly key: string;
  readonly value: Uint8Array;
}

interface PublishAck {
  readonly seq?: number;
  readonly error?: { readonly description?: string };
}

const NO_RESPONDERS = 503;

/**
 * Puts values with one inbox and one timer for them all. The KV client's `put` makes a promise, a timer and
 * a stack trace for each, which costs more than the write. Resolves to the highest revision.
 */
export function putMany(
  { nats }: Fabric,
  bucket: string,
  values: readonly KeyValue[],
  timeoutMs: number,
): Promise<number> {
  return new Promise((resolve, reject) => {
    const reply = `_INBOX.${randomUUID()}`;
    let [awaited, highest] = [values.length, 0];
    const end = (failure?: string): void => {
      clearTimeout(timer);
      inbox.unsubscribe();
      if (failure === undefined) resolve(highest);
      else reject(new Error(failure));
    };
    const inbox = nats.subscribe(reply, {
      callback: (error, message) => {
        if (error) return end(error.message);
        if (message.headers?.code === NO_RESPONDERS) return end('the store is not running');
        const ack = message.json<PublishAck>();
        if (ack.error || !ack.seq) return end(ack.error?.description ?? 'the store gave no revision');
        highest = Math.max(highest, ack.seq);
        if (--awaited === 0) end();
      },
    });
    const timer = setTimeout(end, timeoutMs, 'the store did not answer in time').unref();
    for (const { key, value } of values) nats.publish(`$KV.${bucket}.${key}`, value, { reply });
  });
}
