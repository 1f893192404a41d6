import { createHmac, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type KV, Kvm } from '@nats-io/kv';
import type { Fabric } from '@underpass/fabric';
import type { Site } from '@underpass/topology';
import { z } from 'zod';
import { type Log, messageOf } from '../log.ts';
import { decode, encode } from './messages.ts';

const BUCKET = 'underpass-settings';
const SEED_KEY = 'site-key-seed';
const SEED_BYTES = 32;
const RETRY_MS = 200;
const TIMEOUT_MS = 2000;

/** Creates the bucket if the broker lacks it. Reads go to the stream's leader, so they are never stale. */
export function openSettings(fabric: Fabric, replicas: number): Promise<KV> {
  return new Kvm(fabric.nats).create(BUCKET, {
    history: 1,
    replicas,
    allow_direct: false,
    timeout: TIMEOUT_MS,
  });
}

/** A cluster accepts connections before it has elected the leaders that its store needs. */
export async function retryUntilStoreAnswers<Result>(
  attempt: () => Promise<Result>,
  log: Log,
  signal: AbortSignal,
): Promise<Result> {
  for (let failures = 0, reported = ''; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      const reason = messageOf(error);
      if (failures > 0 && reason !== reported) {
        log.warn(`waiting for the broker's store (is JetStream on?): ${reason}`);
        reported = reason;
      }
      await sleep(RETRY_MS, undefined, { signal });
    }
  }
}

async function readOrCreateSeed(settings: KV): Promise<string> {
  const stored = await settings.get(SEED_KEY);
  if (stored?.operation === 'PUT') return decode(z.string(), stored.value);
  const seed = randomBytes(SEED_BYTES).toString('hex');
  try {
    await settings.create(SEED_KEY, encode(seed));
    return seed;
  } catch (error) {
    const winner = await settings.get(SEED_KEY);
    if (winner?.operation !== 'PUT') throw error;
    return decode(z.string(), winner.value);
  }
}

/** A site's key: the topology's, or else one derived from a seed that the first service to start stored. */
export async function loadSiteKeys(settings: KV): Promise<(site: Site) => Uint8Array> {
  const seed = await readOrCreateSeed(settings);
  return (site) => site.key?.bytes() ?? createHmac('sha256', seed).update(site.name).digest();
}
