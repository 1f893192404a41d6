import type { Address, Prefix } from '@underpass/codecs';
import { PrefixTrie } from './prefix-trie.ts';

export interface LocatorOwner {
  readonly name: string;
  readonly rlocs: readonly { readonly address: Address }[];
  readonly compactPrefix?: Prefix | undefined;
  readonly compact2Prefix?: Prefix | undefined;
}

/** The underlay has one address space. */
const INSTANCE = 0;

/** Which site each outer address belongs to. */
export class LocatorOwners {
  readonly #owners = new PrefixTrie<string>();

  constructor(sites: Iterable<LocatorOwner>) {
    for (const { name, rlocs, compactPrefix, compact2Prefix } of sites) {
      const hosts = rlocs.map(({ address }) => ({ address, length: address.length * 8 }));
      for (const prefix of [...hosts, compactPrefix, compact2Prefix]) {
        if (prefix) this.#owners.set({ instance: INSTANCE, ...prefix }, name);
      }
    }
  }

  /** The name of the site that has the address at `bytes[at]`. */
  lookup(bytes: Uint8Array, at = 0, length = bytes.length): string | undefined {
    return this.#owners.lookup(INSTANCE, bytes, at, length);
  }
}
