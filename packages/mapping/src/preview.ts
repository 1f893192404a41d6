import { Arena, type DropReason, type Packet, type PlaneName } from '@underpass/dataplane';
import type { Environment } from './environment.ts';
import { ItrCounters } from './itr/context.ts';
import { PeerTable } from './itr/peer.ts';
import type { RouteTrace } from './itr/selector.ts';
import { samplePacket } from './sample-packet.ts';
import { locatorsOf, type RouterSite } from './site.ts';

export interface PathPreview {
  readonly accepted: readonly PlaneName[];
  readonly plane?: PlaneName;
  readonly reason?: DropReason;
}

const STILL_WORLD: Environment = { now: () => 0, random: () => 0, send() {} };
const ARENA_BYTES = 64 * 1024;
let sample: Packet | undefined;

/** What negotiation gives an ordinary IPv4 TCP packet while every path works. */
export function previewPath(from: RouterSite, to: RouterSite): PathPreview {
  const { instance } = from.settings;
  const options = { site: from, environment: STILL_WORLD };
  const peers = new PeerTable({
    ...options,
    options,
    port: 0,
    counters: new ItrCounters(),
    generation: 0,
    underlayGeneration: 0,
  });
  const eid = { instance, address: new Uint8Array(4), length: 0 };
  const selector = peers
    .peerFor({ eid, ttlMinutes: 1, locators: locatorsOf(to) })
    ?.selector(instance, undefined);
  const trace: RouteTrace = { accepted: [], passedOver: [], lastResort: false };
  sample ??= samplePacket(new Arena(ARENA_BYTES));
  const result = selector?.choose(sample, 0, trace) ?? 'no-locator';
  const { accepted } = trace;
  if (instance !== to.settings.instance) return { accepted, reason: 'wrong-instance' };
  return typeof result === 'string' ? { accepted, reason: result } : { accepted, plane: result.plane.name };
}
