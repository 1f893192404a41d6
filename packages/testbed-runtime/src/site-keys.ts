import { createHmac, randomBytes } from 'node:crypto';
import type { KV } from '@nats-io/kv';
import type { Site } from '@underpass/topology';
import { z } from 'zod';
import { decode, encode } from './messages.ts';

const SEED_KEY = 'site-key-seed';
const SEED_BYTES = 32;

/** The keys of the sites that the topology gives none. They come from one seed, which the store holds. */
export class SiteKeys {
  #seed = randomBytes(SEED_BYTES).toString('hex');

  readonly of = (site: Site): Uint8Array =>
    site.key?.bytes() ?? createHmac('sha256', this.#seed).update(site.name).digest();

  /** Takes the stored seed, or stores this one if there is none. Of several that try at once, one wins. */
  async sync(settings: KV): Promise<void> {
    let stored = await settings.get(SEED_KEY);
    if (stored?.operation !== 'PUT') {
      const failure = await settings.create(SEED_KEY, encode(this.#seed)).catch((error: unknown) => error);
      stored = await settings.get(SEED_KEY);
      if (stored?.operation !== 'PUT') throw failure;
    }
    this.#seed = decode(z.string(), stored.value);
  }
}
