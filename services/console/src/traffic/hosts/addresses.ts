// Which addresses a host of a site may have.

import { type Address, formatAddress, formatPrefix, type Prefix, parsePrefix } from '@underpass/codecs';
import { ethernet, prefixContains } from '@underpass/codecs/wire';
import { PrefixTrie } from '@underpass/mapping';
import { Problem } from '@underpass/service-kit';
import type { Site, Topology } from '@underpass/topology';
import { type HostQuery, MOST_ADDRESSES } from '../../api/hosts.ts';

/** A kernel does not route to these: "this network", loopback, link-local and multicast. */
const RESERVED = ['0.0.0.0/8', '127.0.0.0/8', '224.0.0.0/3', '::/8', 'fe80::/10', 'ff00::/8'].map(
  parsePrefix,
);
const PREFIXES_NAMED = 4;

export const hostPrefix = (address: Address): Prefix => ({ address, length: address.length * 8 });

const toNumber = (address: Address): bigint => address.reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n);

function toAddress(value: bigint, length: number): Address {
  return Uint8Array.from({ length }, (_, index) =>
    Number((value >> BigInt(8 * (length - 1 - index))) & 0xffn),
  );
}

function lastOf({ address, length }: Prefix): bigint {
  return toNumber(address) + (1n << BigInt(address.length * 8 - length)) - 1n;
}

/** Without the prefix's own address and IPv4's broadcast, unless it has no others (RFC 3021, RFC 6164). */
function hostRange(prefix: Prefix): [first: bigint, last: bigint] {
  const [first, last] = [toNumber(prefix.address), lastOf(prefix)];
  if (last - first < 2n) return [first, last];
  return [first + 1n, prefix.address.length === 4 ? last - 1n : last];
}

function refuse(status: number, message: string, field = 'addresses'): never {
  throw new Problem(status, message, { field });
}

/** The EID prefixes of one topology. An address is of the site with the longest prefix that holds it. */
export class AddressPlan {
  readonly #owners = new PrefixTrie<{ readonly site: string; readonly prefix: Prefix }>();

  constructor(topology: Topology) {
    for (const { name, eids, instance } of topology.sites.values()) {
      for (const prefix of eids) this.#owners.set({ ...prefix, instance }, { site: name, prefix });
    }
  }

  isOf(site: Site, address: Address): boolean {
    return this.#foreignPrefix(site, address) === undefined;
  }

  /** Those asked for come first, so that the kernel sends from them. Throws a Problem if there is none. */
  assign(site: Site, query: HostQuery, isTaken: (address: Address) => boolean): Address[] {
    const prefixes = site.eids.filter(({ address }) => address.length !== ethernet.ADDRESS_LENGTH);
    if (prefixes.length === 0) refuse(400, `site "${site.name}" has no IP prefix for a host`, 'site');
    const addresses = [...new Map(query.addresses?.map((each) => [formatAddress(each), each])).values()];
    for (const address of addresses) {
      const text = formatAddress(address);
      if (!this.isOf(site, address)) {
        const named = prefixes.slice(0, PREFIXES_NAMED).map(formatPrefix).join(', ');
        const owner = this.#owners.covering({ ...hostPrefix(address), instance: site.instance })?.site;
        const whose = owner === undefined || owner === site.name ? '' : `; it is of site "${owner}"`;
        refuse(400, `${text} is not a host address of site "${site.name}" (${named})${whose}`);
      }
      if (isTaken(address)) refuse(409, `another program at site "${site.name}" has ${text}`);
    }

    const isUsed = (address: Address): boolean =>
      isTaken(address) || addresses.some((own) => Buffer.compare(own, address) === 0);
    for (const prefix of query.exact ? [] : prefixes) {
      if (addresses.length === MOST_ADDRESSES) break;
      if (query.addresses?.some((address) => prefixContains(prefix, hostPrefix(address)))) continue;
      const free = this.#firstFree(site, prefix, isUsed);
      if (free) addresses.push(free);
    }
    if (addresses.length === 0) refuse(409, `site "${site.name}" has no free address`);
    return addresses;
  }

  #firstFree(site: Site, prefix: Prefix, isUsed: (address: Address) => boolean): Address | undefined {
    const [first, last] = hostRange(prefix);
    for (let value = first; value <= last; value++) {
      const address = toAddress(value, prefix.address.length);
      const foreign = this.#foreignPrefix(site, address);
      if (foreign) value = lastOf(foreign);
      else if (!isUsed(address)) return address;
    }
    return undefined;
  }

  /** A prefix around the address that is not the site's to give, unless the address is the site's. */
  #foreignPrefix({ name, instance }: Site, address: Address): Prefix | undefined {
    const host = hostPrefix(address);
    const reserved = RESERVED.find((prefix) => prefixContains(prefix, host));
    if (reserved) return reserved;
    const owner = this.#owners.covering({ ...host, instance });
    return owner?.site === name ? undefined : (owner?.prefix ?? host);
  }
}
