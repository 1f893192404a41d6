// A subscription as it is stored, version 1: JSON, with the prefix in the key.

import { FormatError, formatAddress, parseAddress } from '@underpass/codecs';
import type { EidPrefix, XtrIdentity } from '@underpass/codecs/lisp-control';
import { DIALECTS, type Dialect } from '@underpass/mapping';
import { z } from 'zod';
import type { Peer } from '../peer.ts';
import { prefixOfKey, toHex } from '../store/keys.ts';

export interface Subscription {
  /** Spelt as the subscriber spelt it. */
  readonly prefix: EidPrefix;
  /** The subscriber's site, whose key signs each Map-Notify. */
  readonly site: string;
  readonly identity: XtrIdentity;
  readonly subscriber: Peer;
  readonly dialect: Dialect;
  /** The last one used. */
  readonly nonce: bigint;
  /** In Unix seconds. */
  readonly expiresAt: number;
}

const hex64 = z.string().regex(/^[0-9a-f]{1,16}$/);

const storedSchema = z.object({
  version: z.literal(1),
  site: z.string(),
  xtrId: z.string().regex(/^[0-9a-f]{32}$/),
  siteId: hex64,
  via: z.enum(['fabric', 'udp']),
  address: z.string(),
  port: z.int().min(0).max(0xffff),
  dialect: z.enum(DIALECTS),
  explicitInstance: z.boolean().optional(),
  mac48: z.boolean().optional(),
  nonce: hex64,
  expiresAt: z.int(),
});

export function encodeSubscription(subscription: Subscription): Uint8Array {
  const { prefix, site, identity, subscriber, dialect, nonce, expiresAt } = subscription;
  const stored: z.input<typeof storedSchema> = {
    version: 1,
    site,
    xtrId: toHex(identity.xtrId),
    siteId: identity.siteId.toString(16),
    via: subscriber.via,
    address: formatAddress(subscriber.address),
    port: subscriber.port,
    dialect,
    explicitInstance: prefix.explicitInstance,
    mac48: prefix.mac48,
    nonce: nonce.toString(16),
    expiresAt,
  };
  return Buffer.from(JSON.stringify(stored));
}

export function decodeSubscription(key: string, value: Uint8Array): Subscription {
  const stored = parse(value);
  return {
    prefix: { ...prefixOfKey(key), explicitInstance: stored.explicitInstance, mac48: stored.mac48 },
    site: stored.site,
    identity: {
      xtrId: Uint8Array.from(Buffer.from(stored.xtrId, 'hex')),
      siteId: BigInt(`0x${stored.siteId}`),
    },
    subscriber: { via: stored.via, address: parseAddress(stored.address), port: stored.port },
    dialect: stored.dialect,
    nonce: BigInt(`0x${stored.nonce}`),
    expiresAt: stored.expiresAt,
  };
}

function parse(value: Uint8Array): z.output<typeof storedSchema> {
  try {
    return storedSchema.parse(JSON.parse(Buffer.from(value).toString()));
  } catch (cause) {
    throw new FormatError('it is not a subscription of format version 1', { cause });
  }
}
