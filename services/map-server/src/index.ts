import { Reloader } from '@underpass/service-kit';
import type { ServiceContext, StartService } from '@underpass/testbed-runtime';
import { describeChanges, type Topology } from '@underpass/topology';
import { serveListing } from './listing.ts';
import { MapServer } from './map-server.ts';
import { exposeMetrics } from './metrics.ts';
import { Refusals } from './refusals.ts';
import { statusOf } from './status.ts';
import { Bucket } from './store/bucket.ts';
import { Transports } from './transports.ts';

export type { MapServerStatus } from './status.ts';

export const start: StartService = (context) => serve(context, undefined);

/** For a server that is run by itself: each SIGHUP puts what `load` gives in force. */
export function startReloading(load: () => Promise<Topology>): StartService {
  return (context) => serve(context, load);
}

/** Does not wait for the store; readiness tells when it has been read. */
async function serve(context: ServiceContext, load: (() => Promise<Topology>) | undefined): Promise<void> {
  const { fabric, log, siteKey, topology, storeReplicas: replicas } = context;
  const refusals = new Refusals(log);
  const wire = new Transports(context, refusals);
  const onLoad = (isFirst: boolean): void => {
    // The store may have come back without what it held.
    server.resolver.renewIdentity();
    if (!isFirst) return;
    server.expiry.start();
    wire.open(server.dispatcher);
    serveListing(context, server.sites, server.table);
  };
  const server = new MapServer({
    topology: topology.current,
    siteKey,
    log,
    refusals,
    wire,
    openBucket: (mirrors) => new Bucket({ fabric, log, replicas, mirrors, onLoad }),
  });
  const reloader =
    load &&
    new Reloader(log, async () => {
      const [next, former] = [await load(), server.sites.topology];
      server.configure(next);
      return describeChanges(former, next);
    });
  const whyNotReady = (): string | undefined =>
    server.bucket.problem && `the registration store is unavailable: ${server.bucket.problem}`;
  context.onClose(() => reloader?.close());
  exposeMetrics(context.metrics, server);
  await wire.bind();
  context.addReadinessCheck(whyNotReady);
  context.app.get('/v1/status', () => statusOf(server, wire.listen, whyNotReady(), reloader?.last));
  topology.onChange((next) => server.configure(next));
  context.onClose(() => server.close());
  void server.bucket.follow();
}
