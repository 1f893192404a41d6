import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Arena } from '@underpass/dataplane';
import { TICK_MS } from '@underpass/mapping';
import type { StartService } from '@underpass/testbed-runtime';
import { changedSites, routerSite } from '@underpass/topology';
import { Egress } from './egress.ts';
import { reportMetrics } from './metrics.ts';
import { warmUp } from './warm-up.ts';

/** Replicas are told of a change together. This lets the slowest accept it before the quickest advertises it. */
const REPLICA_SKEW_MS = 250;
const REGISTER_WITHIN_MS = 5000;
const MOST_SITES_NAMED = 5;

function whyNotRegistered(egresses: Iterable<Egress>): string | undefined {
  const names = [...egresses].filter(({ etr }) => !etr.registered).map(({ name }) => `"${name}"`);
  if (names.length === 0) return undefined;
  const more = names.length > MOST_SITES_NAMED ? ` and ${names.length - MOST_SITES_NAMED} more` : '';
  return `the map-server has not confirmed the registration of ${names.slice(0, MOST_SITES_NAMED).join(', ')}${more}`;
}

async function untilRegistered(egresses: readonly Egress[], events: EventEmitter): Promise<void> {
  const signal = AbortSignal.timeout(REGISTER_WITHIN_MS);
  for (let reason = whyNotRegistered(egresses); reason; reason = whyNotRegistered(egresses)) {
    if (signal.aborted) throw new Error(reason);
    await once(events, 'registered', { signal }).catch(() => undefined);
  }
}

export const start: StartService = async (context) => {
  const { fabric, topology, metrics } = context;
  const arena = new Arena();
  const stage = context.openStage(arena);
  // A header that is rebuilt takes the place of the outer ones.
  stage.needsRoom = () => false;
  if (context.warmsUp) await warmUp(context, arena, stage);
  const events = new EventEmitter();
  const shared = {
    context,
    arena,
    stage,
    removed: { bytes: 0 },
    onRegistered: () => events.emit('registered'),
  };
  const egresses = context.serveSites((site) => new Egress(shared, site));

  topology.onChange(async (next, previous) => {
    const names = changedSites(previous, next);
    const changed = [...egresses].filter(({ name }) => names.has(name));
    for (const egress of changed) egress.accept(next.site(egress.name));
    if (changed.some(({ name }) => fabric.routes.replicas('decapsulator', name).length > 1))
      await sleep(REPLICA_SKEW_MS);
    for (const { etr, name } of changed) etr.advertise(routerSite(next.site(name)));
    await untilRegistered(changed, events);
  });
  fabric.onConnectionChange((connected) => {
    if (connected) for (const { etr } of egresses) etr.register();
  });
  const timer = setInterval(() => {
    for (const egress of egresses) fabric.guard(() => egress.tick());
  }, TICK_MS);
  context.onClose(() => clearInterval(timer));
  context.addReadinessCheck(() => whyNotRegistered(egresses));
  reportMetrics(metrics, egresses, shared.removed);
};
