import { startBroker } from '@support/broker.ts';
import { consoleClient } from '@support/testbed.ts';
import { Arena } from '@underpass/dataplane';
import { notePlane, WireTap } from '@underpass/fabric';
import { startService } from '@underpass/testbed-runtime';
import { Topology } from '@underpass/topology';
import { start } from '../src/index.ts';

const topology = new Topology({
  sites: {
    west: {
      eids: ['10.1.0.0/16', '2001:db8:1::/48'],
      rlocs: ['192.0.2.1'],
      planes: ['lisp-gpe', 'gue', 'lisp'],
    },
    east: {
      eids: ['10.2.0.0/16', '2001:db8:2::/48'],
      rlocs: ['192.0.2.2'],
      planes: ['lisp', 'gue'],
      key: 'east-secret',
    },
    'far away': { eids: ['10.3.0.0/16'], rlocs: ['192.0.2.3'], planes: ['vxlan'] },
    branch: { eids: ['10.4.0.0/16'], external: true, key: 'branch-secret' },
  },
});

/**
 * A real console and broker, with one stage in place of the other services. It hands packets straight back,
 * or does to them whatever a test sets as `script`: faults that the real services must never have.
 */
export async function startScriptedTestbed(env = {}) {
  Object.assign(process.env, { UNDERPASS_LOG: 'silent' }, env);
  const broker = await startBroker();
  const options = { topology, broker: { urls: [broker.url] } };
  const standIn = await startService(() => {}, { ...options, role: 'encapsulator' });
  const { fabric } = standIn.context;
  const stage = standIn.context.openStage(new Arena());
  const tap = new WireTap(fabric);
  const deliver = (envelope, batch) => stage.forward(envelope, batch, 'console');

  stage.listen(undefined, (envelope, batch) => {
    envelope.to ||= 'east';
    for (const packet of batch.packets()) notePlane(envelope, packet.id, envelope.forcedPlane ?? 'gue');
    tap.record(
      envelope,
      batch.packets().map((packet) => ({ id: packet.id, bytes: packet.bytes().slice() })),
    );
    testbed.script(envelope, batch);
  });
  await fabric.flush();
  const service = await startService(start, { ...options, role: 'console' });
  const testbed = {
    ...consoleClient(service.url),
    stage,
    deliver,
    script: deliver,
    async stop() {
      await service.close();
      await standIn.close();
      await broker.stop();
    },
  };
  return testbed;
}

/** Takes the last packet out of a batch, and leaves a verdict on it. */
export function judgeLast(batch, verdict) {
  batch.judge(batch.at(batch.count - 1).id, verdict);
  batch.count--;
}
