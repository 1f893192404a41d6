import { type Address, FormatError } from '@underpass/codecs';
import { type ControlMessage, decodeControl } from '@underpass/codecs/lisp-control';

export interface Endpoint {
  readonly address: Address;
  readonly port: number;
}

/** A control message, and the UDP addresses between which it travels. */
export interface Datagram {
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly bytes: Uint8Array;
}

/** All that a state machine takes from the world. */
export interface Environment {
  /** In milliseconds, from any start. It never goes back. */
  now(): number;
  /** 32 unpredictable bits, unsigned. */
  random(): number;
  /** May lose the datagram, and must not deliver it before returning. */
  send(datagram: Datagram): void;
}

/** How often to call `tick` on an ITR or ETR. */
export const TICK_MS = 100;
export const NEVER = Number.POSITIVE_INFINITY;
export const LONG_AGO = Number.NEGATIVE_INFINITY;

export function randomNonce(environment: Environment): bigint {
  return (BigInt(environment.random()) << 32n) | BigInt(environment.random());
}

/** Undefined if the bytes are no control message. */
export function readControl(bytes: Uint8Array): ControlMessage | undefined {
  try {
    return decodeControl(bytes);
  } catch (error) {
    if (error instanceof FormatError) return undefined;
    throw error;
  }
}

/** Keeps a table within its limit by forgetting what was added first. */
export function trimOldest<Key>(table: Map<Key, unknown>, limit: number): void {
  for (const key of table.keys()) {
    if (table.size <= limit) return;
    table.delete(key);
  }
}
