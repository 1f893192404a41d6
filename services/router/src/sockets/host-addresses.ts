// A router may start with its host, or in a new namespace, before the addresses that it binds can be used.

import { existsSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress, parseAddress } from '@underpass/codecs';
import { bringUpLoopback } from '@underpass/linux';
import type { Log } from '@underpass/service-kit';

/** A line for each: address, device, prefix length, scope and flags, all in hex. Missing if IPv6 is off. */
const IPV6_ADDRESSES = '/proc/net/if_inet6';
const TENTATIVE = 0x40;
const LONGEST_WAIT_MS = 10_000;
const RECHECK_MS = 100;

export function ensureLoopback(log: Log): void {
  const isUp = Object.values(networkInterfaces()).some((addresses) => addresses?.[0]?.internal);
  if (!isUp && bringUpLoopback() === 0) log.info('brought the loopback device up, for health and metrics');
}

/** Those of the host's devices that are up and have a carrier. */
export function workingAddresses(): Address[] {
  return Object.values(networkInterfaces()).flatMap((addresses = []) =>
    addresses.map(({ address }) => parseAddress(address)),
  );
}

function isTentative(address: Address): boolean {
  if (!existsSync(IPV6_ADDRESSES)) return false;
  const wanted = Buffer.from(address).toString('hex');
  return readFileSync(IPV6_ADDRESSES, 'latin1')
    .split('\n')
    .map((line) => line.split(' '))
    .some(([hex, , , , flags = '']) => hex === wanted && (Number.parseInt(flags, 16) & TENTATIVE) !== 0);
}

/** An IPv6 address cannot be bound until duplicate address detection has passed it. */
export async function untilBindable(rlocs: readonly Address[], log: Log): Promise<void> {
  const deadline = performance.now() + LONGEST_WAIT_MS;
  for (const rloc of rlocs.filter(isTentative)) {
    const text = formatAddress(rloc);
    log.info(`waiting for duplicate address detection on ${text}`);
    while (isTentative(rloc)) {
      if (performance.now() > deadline)
        throw new Error(`the RLOC ${text} is still tentative: its link is down, or another host has it`);
      await sleep(RECHECK_MS);
    }
  }
}
