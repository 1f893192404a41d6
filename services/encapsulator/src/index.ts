import { Arena } from '@underpass/dataplane';
import { listenForBreaks, MAX_BYTES_IN_FLIGHT } from '@underpass/fabric';
import { HoldBudget, TICK_MS } from '@underpass/mapping';
import type { StartService } from '@underpass/testbed-runtime';
import { changedSites, type Topology } from '@underpass/topology';
import { ConnectionTable } from './connections.ts';
import { Directory } from './directory.ts';
import { Forwarder } from './forwarder.ts';
import { Ingress } from './ingress.ts';
import { reportMetrics } from './metrics.ts';
import { PathProbes } from './path-probes.ts';
import { warmUp } from './warm-up.ts';

/**
 * A publication may still be on its way, and a patch must be in force once it is answered. So the changed
 * sites are forgotten, and the next packet to each waits for the map-server.
 */
function applyChange(ingresses: Iterable<Ingress>, next: Topology, previous: Topology): void {
  const changed = changedSites(previous, next);
  const prefixes = [...changed]
    .flatMap((name) => [previous, next].flatMap(({ sites }) => sites.get(name) ?? []))
    .flatMap(({ eids, instance }) => eids.map((eid) => ({ ...eid, instance })));
  for (const ingress of ingresses) {
    for (const prefix of prefixes) ingress.itr.forget(prefix);
    if (changed.has(ingress.name)) ingress.configure(next.site(ingress.name));
    else ingress.itr.recheckPaths();
  }
}

export const start: StartService = async (context) => {
  const { fabric, topology, metrics, replicaIndex } = context;
  const arena = new Arena();
  const stage = context.openStage(arena);
  const connections = new ConnectionTable(topology.current);
  const forwarder = new Forwarder(stage, arena, new Directory(topology.current), connections, metrics.drops);
  const probes = new PathProbes(stage, replicaIndex, topology);
  const shared = { context, stage, forwarder, probes, budget: new HoldBudget(2 * MAX_BYTES_IN_FLIGHT) };
  if (context.warmsUp) await warmUp(shared);
  const ingresses = context.serveSites((site) => new Ingress(shared, site));

  topology.onChange((next, previous) => {
    forwarder.directory = new Directory(next);
    connections.change(next);
    applyChange(ingresses, next, previous);
  });
  listenForBreaks(fabric, (from, to) => connections.break(from, to));
  fabric.onConnectionChange((connected) => {
    if (connected) for (const { itr } of ingresses) itr.refreshMappings();
  });
  const timer = setInterval(() => {
    for (const ingress of ingresses) fabric.guard(() => ingress.tick());
  }, TICK_MS);
  context.onClose(() => clearInterval(timer));
  reportMetrics(metrics, ingresses, forwarder);
};
