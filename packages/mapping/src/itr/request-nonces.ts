// A subscriber's nonces must rise, also across restarts (RFC 9437 section 5), and yet be hard to guess, as
// nothing else vouches for a Map-Reply. So they are a clock, in random steps, from a secret start.
//
//   series:54 | publications:10

import { createHmac } from 'node:crypto';
import { type Environment, randomNonce } from '../environment.ts';
import type { MapServerAccess } from '../map-server-access.ts';

/** Publications count up from the request's nonce. */
const PUBLICATION_BITS = 10n;
const STEPS_A_MILLISECOND = 4096;
/** Leaves room for the clock until 2074. */
const START_BITS = 52;

export const seriesOf = (nonce: bigint): bigint => nonce >> PUBLICATION_BITS;

export class RequestNonces {
  readonly #environment: Environment;
  readonly #server: MapServerAccess;
  readonly #subscriber: string | undefined;
  #clock = 0n;

  constructor(environment: Environment, server: MapServerAccess, subscriber: string | undefined) {
    this.#environment = environment;
    this.#server = server;
    this.#subscriber = subscriber;
  }

  next(): bigint {
    if (this.#subscriber === undefined) return seriesOf(randomNonce(this.#environment)) << PUBLICATION_BITS;
    const digest = createHmac('sha256', this.#server.key).update(`nonces of ${this.#subscriber}`).digest();
    const now = BigInt(Math.floor(this.#server.wallClock())) * BigInt(STEPS_A_MILLISECOND);
    const step = BigInt(1 + (this.#environment.random() % STEPS_A_MILLISECOND));
    this.#clock = (now > this.#clock ? now : this.#clock) + step;
    return BigInt.asUintN(
      64,
      (BigInt.asUintN(START_BITS, digest.readBigUInt64BE()) + this.#clock) << PUBLICATION_BITS,
    );
  }
}
