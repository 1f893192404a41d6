import type { Parcel, StageHandler } from '@underpass/fabric';
import { HoldQueue, Itr, recordsOf } from '@underpass/mapping';
import { warmUpStage, warmUpTopology } from '@underpass/testbed-runtime';
import { routerSite } from '@underpass/topology';
import { Directory } from './directory.ts';
import type { Shared } from './ingress.ts';

/** The sending site has a static mapping, so it asks no map-server, and it is thrown away with its counts. */
export async function warmUp({ context, stage, forwarder, budget }: Shared): Promise<void> {
  const topology = warmUpTopology(context.topology.current);
  const site = topology.site('from');
  const itr = new Itr({
    site: routerSite(site),
    environment: { now: () => performance.now(), random: () => 1, send() {} },
    mappings: recordsOf(routerSite(topology.site('to'))),
    underlay: (locator, plane) => forwarder.directory.underlay(site.name, locator, plane),
  });
  const origin = {
    name: site.name,
    planes: site.planes,
    itr,
    queue: new HoldQueue<Parcel>(budget),
    totals: new Map(),
  };
  const handler: StageHandler = (envelope, batch) => forwarder.forward(origin, envelope, batch);
  forwarder.directory = new Directory(topology);
  await warmUpStage({ fabric: context.fabric, stage, role: 'encapsulator', topology, handler });
  forwarder.directory = new Directory(context.topology.current);
  forwarder.engine.meter.bytes = 0;
}
