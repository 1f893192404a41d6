import type { StartService } from '@underpass/service-kit';
import { serveListing } from './listing.ts';
import { MapServer } from './map-server.ts';
import { exposeMetrics } from './metrics.ts';
import { Refusals } from './refusals.ts';
import { Bucket } from './store/bucket.ts';
import { Transports } from './transports.ts';

/** Does not wait for the store; readiness tells when it has been read. */
export const start: StartService = async (context) => {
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
  const { bucket } = server;
  exposeMetrics(context.metrics, server);
  await wire.bind();
  context.addReadinessCheck(
    () => bucket.problem && `the registration store is unavailable: ${bucket.problem}`,
  );
  topology.onChange((next) => server.configure(next));
  context.onClose(() => server.close());
  void bucket.follow();
};
