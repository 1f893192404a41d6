// Keys in the bucket. Their characters are limited, so addresses are in hex.
//
//   eid.INSTANCE.ADDRESS.LENGTH
//   subscription.INSTANCE.ADDRESS.LENGTH.SITE.XTR-ID

import { FormatError } from '@underpass/codecs';
import { subjectToken } from '@underpass/fabric';
import type { InstancePrefix } from '@underpass/mapping';

export const REGISTRATION_KEYS = 'eid.';
export const SUBSCRIPTION_KEYS = 'subscription.';

const PREFIX_IN_KEY = /^\w+\.(\d+)\.([0-9a-f]{8}|[0-9a-f]{12}|[0-9a-f]{32})\.(\d+)/;

export const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');

const prefixPart = ({ instance, address, length }: InstancePrefix): string =>
  `${instance}.${toHex(address)}.${length}`;

/** No bit of the address may be set past its length. */
export function registrationKey(prefix: InstancePrefix): string {
  return REGISTRATION_KEYS + prefixPart(prefix);
}

export function subscriptionKey(prefix: InstancePrefix, site: string, xtrId: Uint8Array): string {
  return `${SUBSCRIPTION_KEYS}${prefixPart(prefix)}.${subjectToken(site)}.${toHex(xtrId)}`;
}

export function prefixOfKey(key: string): InstancePrefix {
  const [, instance, hex, length] = PREFIX_IN_KEY.exec(key) ?? [];
  if (hex === undefined || Number(length) > hex.length * 4) throw new FormatError('the key names no prefix');
  return {
    instance: Number(instance),
    address: Uint8Array.from(Buffer.from(hex, 'hex')),
    length: Number(length),
  };
}
