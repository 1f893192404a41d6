import {
  isSupportedAuthentication,
  type MapRegister,
  type Received,
  type SigningKey,
  verifySigned,
} from '@underpass/codecs/lisp-control';
import type { Site } from '@underpass/topology';
import { Refusal } from '../refusals.ts';
import { describeEid, type SiteDirectory } from '../sites.ts';

export interface Signer {
  /** The owner of the first record. */
  readonly site: Site;
  readonly key: SigningKey;
}

/**
 * A Map-Register does not name its site, so its prefixes do: it must be signed with the key of every site
 * that owns one of them. A router that serves several instances is several sites with one key.
 */
export function authenticate(
  bytes: Uint8Array,
  message: Received<MapRegister>,
  sites: SiteDirectory,
): Signer {
  const { keyId, algorithmId, data } = message.authentication;
  if (!isSupportedAuthentication(algorithmId, data.length)) {
    const supported = 'HMAC-SHA-1 (ID 1; 20 or 12 bytes) or HMAC-SHA-256 (ID 2; 32 or 16 bytes)';
    throw new Refusal(
      'unsupported-algorithm',
      `it is signed by algorithm ${algorithmId} with ${data.length} bytes; use ${supported}`,
    );
  }

  let signer: Signer | undefined;
  const verified = new Set<Site>();
  for (const { eid } of message.records) {
    const site = sites.ownerOf(eid);
    if (site === undefined) {
      throw new Refusal(
        'unknown-prefix',
        `no site has ${describeEid(eid)} or a wider prefix; check eids and instance in the topology`,
      );
    }
    if (verified.has(site)) continue;
    const secret = sites.secret(site, keyId);
    const key = secret && verifySigned(bytes, message, secret);
    if (!key)
      throw whyNot(`${describeEid(eid)} belongs to site "${site.name}"`, signer, secret ? undefined : keyId);
    verified.add(site);
    signer ??= { site, key };
  }
  if (signer) return signer;
  throw new Refusal('malformed', 'the Map-Register has no record with an IPv4, IPv6 or MAC EID');
}

function whyNot(ownership: string, signer: Signer | undefined, unknownKeyId: number | undefined): Refusal {
  if (signer)
    return new Refusal('foreign-prefix', `${ownership}, so site "${signer.site.name}" may not register it`);
  if (unknownKeyId === undefined) {
    return new Refusal('bad-authentication', `${ownership}, but the Map-Register is not signed with its key`);
  }
  const advice = 'use key ID 0, or add the key under mapServer.sites.NAME.keys';
  return new Refusal('unknown-key-id', `${ownership}, which has no key with ID ${unknownKeyId}; ${advice}`);
}
