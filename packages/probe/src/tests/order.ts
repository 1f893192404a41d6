// Sends a quick series on one flow. It keeps to one path, so its answers should come back in order.

import type { Share } from '@underpass/diagnose';
import type { Prober } from '../prober.ts';
import { type Flow, type Request, shareOf } from '../request.ts';
import { askLike } from './contact.ts';

const LENGTH = 24;
/** Packets that leave back to back may be reordered by the node's own CPUs. */
const GAP_MS = 10;

/** Gives the requests that were answered after a later one. */
export async function testOrder(prober: Prober, model: Request): Promise<Share> {
  const sent: Request[] = [];
  while (sent.length < LENGTH) {
    sent.push(...(await prober.ask(model.flow as Flow, askLike(model))));
    await prober.wait(GAP_MS);
  }
  await prober.waitForAll(sent);
  const late = sent.filter(({ arrival }, index) =>
    sent.slice(index + 1).some((later) => arrival && later.arrival && later.arrival.place < arrival.place),
  );
  return shareOf(late, sent);
}
