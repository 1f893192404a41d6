// Questions that an ETR puts to the map-server for its own ends. Their answers enter no map-cache.

import type { MapReply, XtrIdentity } from '@underpass/codecs/lisp-control';
import { underpassIdentity } from '../dialect.ts';
import { randomNonce, trimOldest } from '../environment.ts';
import { askServer, type MapServerAccess, type ServerLink } from '../map-server-access.ts';
import type { InstancePrefix } from '../prefix-trie.ts';

/** The low bits of each nonce, by which an ITR on the same port knows that the answer is not for it. */
const TAG = 0xffffn;
const MOST_OPEN = 1024;

export const isLookupNonce = (nonce: bigint): boolean => (nonce & TAG) === TAG;

export class Lookups {
  readonly #link: ServerLink;
  readonly #server: MapServerAccess;
  readonly #identity: XtrIdentity;
  readonly #open = new Map<bigint, (reply: MapReply) => void>();

  constructor(link: ServerLink, server: MapServerAccess) {
    this.#link = link;
    this.#server = server;
    this.#identity = underpassIdentity(String(randomNonce(link.environment)));
  }

  /** Asks once. */
  ask(eid: InstancePrefix, onAnswer: (reply: MapReply) => void): void {
    const nonce = randomNonce(this.#link.environment) | TAG;
    this.#open.set(nonce, onAnswer);
    trimOldest(this.#open, MOST_OPEN);
    askServer(this.#link, this.#server, { nonce, records: [{ eid }], identity: this.#identity });
  }

  takeReply(reply: MapReply): void {
    const onAnswer = this.#open.get(reply.nonce);
    this.#open.delete(reply.nonce);
    onAnswer?.(reply);
  }
}
