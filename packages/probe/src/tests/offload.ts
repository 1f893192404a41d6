// Sends TCP and UDP from ordinary sockets. The kernel leaves their checksums to the devices, which it never does
// for ping, so this is where a faulty offload shows.

import type { Prober } from '../prober.ts';
import { isAnswered, type Request } from '../request.ts';

/** Each has an outer source port of its own, so it is unlikely that a bad path or random loss takes them all. */
const TRIES_AT_ONCE = [1, 3, 4];

export interface Compared {
  readonly offloaded: Request[];
  readonly finished: Request[];
}

/**
 * Stops as soon as an offloaded request is answered. Each is followed by a finished one, and not the other way
 * round, so that a target that rations its ICMP errors never seems to prefer the finished ones.
 */
export async function compareOffload(prober: Prober, kind: 'tcp' | 'udp', port: number): Promise<Compared> {
  const { offloaded, finished }: Compared = { offloaded: [], finished: [] };
  for (const tries of TRIES_AT_ONCE) {
    for (let count = 0; count < tries; count++) {
      const [first, second] = await prober.askAsProgram(kind, port, prober.watcher && prober.openFlow());
      offloaded.push(first);
      if (second) finished.push(second);
    }
    const patience = prober.watcher ? prober.patienceMs : 1000;
    if (await prober.wait(patience, () => offloaded.some(isAnswered))) break;
    // With neither kind answered there is nothing to compare.
    if (finished.length > 1 && !finished.some(isAnswered)) break;
  }
  return { offloaded, finished };
}
