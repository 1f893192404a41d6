// Sends from many outer source ports, several times each. One bad path of an ECMP or LAG group then loses all the
// packets of some ports and none of the others', whereas random loss falls on them all alike.

import type { Heading, SpreadResult } from '@underpass/diagnose';
import type { Prober } from '../prober.ts';
import { countOf, type Flow, isAnswered, type Request } from '../request.ts';
import { askLike, type Contact } from './contact.ts';

/** Two flows may draw the same port, so there are a few more than the 64 ports that are wanted. */
const FLOWS = 68;
const ROUNDS = 4;
const SAMPLE = 3;
/** How many pings may be sent to check a loss, and the chance that real loss spares them all. */
const CHECK = { pings: 80, chance: 0.001 } as const;

/** Gives a function that tells the result, since answers may still come while the other tests run. */
export async function testSpread(
  prober: Prober,
  model: Request,
  contact: Contact,
): Promise<() => SpreadResult> {
  const flows = new Map(Array.from({ length: FLOWS }, () => [prober.openFlow(), [] as Request[]]));
  for (let round = 0; round < ROUNDS; round++) {
    // A rate limit that passes every nth packet would otherwise favour the same flows in each round.
    for (const [flow, sent] of shuffled([...flows])) sent.push(...(await prober.ask(flow, askLike(model))));
  }
  await prober.waitForAll([...flows.values()].flat());
  const heading = model.kind === 'tcp' && contact.echo ? await findHeading(prober, flows) : 'unknown';
  const mayBeRationed =
    model.kind === 'echo' || (contact.echo !== undefined && (await sparesPing(prober, flows)));
  return () => ({
    by: model.kind === 'tcp' ? 'tcp' : 'echo',
    flows: [...flows.values()].map((sent) => ({ ...countOf(sent), sourcePort: sourcePortOf(sent[0]) })),
    heading,
    mayBeRationed,
  });
}

const sourcePortOf = (request: Request | undefined): number | undefined =>
  request?.wrapped?.outer?.sourcePort;

function shuffled<Item>(items: Item[]): Item[] {
  const keyed = items.map((item) => ({ item, key: Math.random() }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}

/**
 * A ping on a dead flow leaves from that flow's outer port, but its reply returns from the port of all ping replies,
 * which is known to work. So if it is answered, the flow's packets were lost on the way back.
 */
async function findHeading(prober: Prober, flows: Map<Flow, Request[]>): Promise<Heading> {
  const dead = [...flows].filter(([, sent]) => !sent.some(isAnswered)).slice(0, SAMPLE);
  const alive = [...flows].find(([, sent]) => sent.every(isAnswered))?.[0];
  if (dead.length === 0 || !alive) return 'unknown';
  const pings: Request[] = [];
  for (const [flow] of dead) pings.push(...(await prober.ask(flow, { kind: 'echo' })));
  const [control] = await prober.ask(alive, { kind: 'echo' });
  await prober.waitForAll([...pings, control]);
  const keptPorts = dead.every(
    ([, [first]], at) => sourcePortOf(first) && sourcePortOf(first) === sourcePortOf(pings[at]),
  );
  if (!keptPorts) return 'unknown';
  if (pings.every(isAnswered)) return 'back';
  return isAnswered(control) && !pings.some(isAnswered) ? 'out' : 'unknown';
}

/**
 * The underlay cannot tell inner protocols apart. So if it seems to lose SYNs and loses no ping, then something at the
 * far end is limiting the rate of SYNs or of resets.
 */
async function sparesPing(prober: Prober, flows: Map<Flow, Request[]>): Promise<boolean> {
  const alive = [...flows].filter(([, sent]) => sent.some(isAnswered));
  const { sent, answered } = countOf(alive.flatMap(([, requests]) => requests));
  const needed = Math.ceil(Math.log(CHECK.chance) / Math.log(answered / sent));
  if (answered === sent || needed > CHECK.pings) return false;
  const pings: Request[] = [];
  for (const [flow] of Array.from(
    { length: needed },
    (_, index) => alive[index % alive.length] as [Flow, Request[]],
  ))
    pings.push(...(await prober.ask(flow, { kind: 'echo' })));
  return prober.waitForAll(pings);
}
